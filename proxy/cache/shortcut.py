"""The short path for a plain hit. It only ever does sooner what the steps would do."""

from freshcache.engine.core import Use

from ..net.messages import Request, Response
from ..net.seam import Client
from ..routes import QUERY_MARK
from ..rules import forwarding
from .core import Cache
from .delivery import Delivery
from .store import PARTS
from .stored import StoredResponse
from .substitutes import not_modified

_NOTES = b"Age: %d\r\nCache-Status: freshcache; hit; ttl=%d\r\n"
_LONGEST_TTL = 2.0**31
_TIMED_EVERY = 0.01
"""So often a hit takes the steps, which time it."""


class Shortcut:
    def __init__(self, cache: Cache, delivery: Delivery) -> None:
        self._by_host, self._clock = cache.store.by_host, cache.clock
        self._engine, self._counters = cache.engine, cache.counters
        self._delivery = delivery
        self._until = 0.0

    def hit(self, client: Client, request: Request) -> bool:
        """Answer a plain GET from a fresh response, or do nothing and return False.

        Keys are in normal form, so a target that is found as it came needs no work.
        """
        target, fields = request.target, request.fields
        paths = self._by_host[hash(target) % PARTS].get(fields.host)
        found = paths.get(target) if paths else None
        if found is None or QUERY_MARK in target:
            return False
        entry = found[0] if isinstance(found, tuple) else found
        stored: StoredResponse = entry.payload
        shape = fields.shape
        if stored.selective or fields.cookie or shape.forwarded:
            audience, foreign = stored.route.keys.cookies(fields.cookie)
            if shape.forwarded and client.trusted:
                audience += forwarding.site(fields.get)
            for entry in found if isinstance(found, tuple) else (found,):
                stored = entry.payload
                if not stored.as_received:
                    return False
                if stored.audience == audience and (
                    not stored.selective or stored.fits(fields.get)
                ):
                    break
            else:
                return False
            if foreign and not stored.for_cookies:
                return False
        now, confirmed = self._clock(), entry.confirmed_at
        if now >= self._until:
            self._until = now + _TIMED_EVERY
            return False
        if confirmed < entry.scope.trusted_since:
            return False
        if now >= entry.due and self._engine.use(entry, now) is not Use.FRESH:
            return False
        response: Response = stored
        for response in stored.forms:
            if response.coding in fields.codings:
                break
        if shape.conditional:
            response = not_modified(fields.get, response) or response
        ttl = entry.fresh_until - now
        notes = _NOTES % (stored.age + now - confirmed, ttl if ttl < _LONGEST_TTL else _LONGEST_TTL)
        if stored.route.rewriter is not None:
            response, notes = self._delivery.rewritten(stored.route, response, notes, stored)
        client.send(response, notes)
        self._counters.quick_hits += 1
        self._engine.hit(entry, now)
        if log := self._delivery.access_log:
            log.add(
                client.address,
                request,
                response.status,
                len(response.body),
                "hit",
                self._clock() - now,
                entry.version,
            )
        return True
