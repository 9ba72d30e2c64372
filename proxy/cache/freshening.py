"""Lets a response to HEAD renew the stored one, or show that it is out of date."""

from freshcache.engine.entry import Entry

from ..rules import conditional, sharing
from ..rules.codings import coding_of
from ..rules.fields import Headers, parse_lines
from ..rules.freshness import freshness
from .core import Cache
from .outcomes import Departure
from .stored import StoredResponse
from .transaction import Transaction


def freshen(
    cache: Cache, tx: Transaction, entry: Entry, head: Headers, departure: Departure
) -> bool:
    """Returns False if the stored response has proved to be out of date."""
    held: StoredResponse = entry.payload
    place, route, old = tx.place, tx.place.route, held.headers()
    # In another coding, its length and its tag are those of other bytes.
    if tx.authorized or tx.foreign or held.status != 200 or coding_of(old) != coding_of(head):
        return True
    if not conditional.same_content(old, len(held.body), head):
        cache.engine.expire(entry, "reply to HEAD", cache.clock())
        return False
    headers = conditional.merged(old, head)
    overtaken = cache.events.behind(departure.ticket, place.host, place.path, held.tags, None) != 0
    # Without a validator, an equal length is too little to outweigh a known update.
    unproven = not conditional.validators(old) and (entry.behind or entry.voided or route.managed)
    if overtaken or unproven or sharing.forbidden(headers) or route not in cache.router.routes:
        return True
    fresh = freshness(200, headers, departure.at + cache.skew)
    stored = StoredResponse.of(
        route, 200, held.reason, headers, fresh, tx.header, held.audience, parse_lines(held.recipe)
    )
    stored.inherit_tags(held)
    stored.complete(held.body)
    reply = stored.describe(place, headers, fresh, departure.at)
    reply.refreshable, reply.digest, reply.basis = entry.refreshable, entry.digest, entry.basis
    if kept := cache.keep(place, stored, reply, entry):
        cache.prepare_later(kept, held)
    return True
