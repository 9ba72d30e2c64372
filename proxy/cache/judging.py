"""Gives a reply its digest, and takes from it the headers that have proved to mislead."""

from freshcache.engine.entry import Entry
from freshcache.engine.reply import Reply
from freshcache.engine.table import key_id

from ..changes import comparing
from ..changes.budget import Budget, Exhausted
from ..changes.comparing import Comparison, Rendering
from ..changes.detector import Verdict
from ..changes.registry import LARGEST_SPECIMEN, Specimen
from ..changes.trust import Claims
from ..routes import Place
from ..rules import codings
from ..rules.fields import Headers, parse_date
from . import twins
from .core import Cache
from .stored import StoredResponse, version_in

_RAW = 2**31
"""The basis of a digest of the bytes as they came. A detector's bases are all lower."""
_LEFT_ALONE_FOR = 60.0
_SMALLEST_PAGE = 16
"""A shorter body has no room for noise beside its content."""
_BUSY = 20
_QUICKLY_DECODED = 256 * 1024


def _content(copy: StoredResponse) -> bytes | None:
    """Also of a copy that has yet to be prepared, where that is quick."""
    if copy.content is not None:
        return copy.content
    return codings.decode(codings.coding_of(copy.headers()), copy.body, _QUICKLY_DECODED)


def _claims(place: Place, headers: Headers) -> Claims:
    return Claims(version_in(place, headers), parse_date(headers.get(b"last-modified")))


class Judgement:
    """Compares a complete copy with the one before it, for `reply` to tell the engine."""

    def __init__(
        self,
        cache: Cache,
        tester: twins.Twins,
        place: Place,
        copy: StoredResponse,
        reply: Reply,
        prior: Entry | None,
    ) -> None:
        self._cache, self._place, self._copy, self._reply = cache, place, copy, reply
        self._tester = tester
        self._prior, self._key = prior, place.key
        self._held: StoredResponse | None = prior.payload if prior else None
        self._detector = cache.detector(place.route)
        self._lens, self._basis = self._detector.lens(self._key)
        self._before = cache.changes.specimens.pop((self._key, reply.variant), None)
        if prior and self._held and (content := _content(self._held)) is not None:
            rendering = Rendering(content, self._held.status, prior.confirmed_at)
            self._before = Specimen(rendering, _claims(place, self._held.headers()))

    def at_once(self) -> bool:
        """Judge, unless that would hold up the event loop."""
        prior, reply = self._prior, self._reply
        if prior and self._held and self._held.body is self._copy.body and prior.basis:
            reply.digest, reply.basis = prior.digest, prior.basis
            self._conclude(Verdict.SAME, [])
            return True
        content = _content(self._copy)
        if content is None or self._detector.too_hard.get(self._key, 0.0) > reply.started:
            return False
        try:
            self._take(content, self._look(content, Budget.on_loop()))
        except Exhausted:
            return False
        return True

    async def in_thread(self) -> None:
        """Judge a prepared response that was too much for `at_once`."""
        content, reply, too_hard = self._copy.content, self._reply, self._detector.too_hard
        if content is not None and too_hard.get(self._key, 0.0) <= reply.started:
            try:
                found = await self._cache.changes.in_thread(lambda b: self._look(content, b))
            except Exhausted:
                too_hard[self._key] = reply.started + _LEFT_ALONE_FOR
            else:
                return self._take(content, found)
        raw = Rendering(content or self._copy.body, self._copy.status, reply.started)
        reply.digest, reply.basis = comparing.plain_digest(raw), _RAW + (content is None)
        if self._before and self._before.rendering[:2] == raw[:2]:
            self._rebase(reply.digest, reply.basis)
            return self._conclude(Verdict.SAME, [])
        self._conclude(Verdict.UNKNOWN if content is None else Verdict.UNCLEAR, [])

    def _look(self, content: bytes, budget: Budget) -> Comparison | int:
        """A comparison, or only a digest if there is nothing to compare. It changes nothing."""
        new = Rendering(content, self._copy.status, self._reply.started)
        if self._before is None:
            return comparing.digest(new, self._lens, budget)
        return comparing.compare(self._before.rendering, new, self._lens, False, budget)

    def _take(self, content: bytes, found: Comparison | int) -> None:
        cache, reply, key, detector = self._cache, self._reply, self._key, self._detector
        reply.basis = self._basis
        if isinstance(found, int):
            reply.digest = found
            changed = self._prior is None and self._differs_from_last()
            verdict, places = detector.differs(key) if changed else (Verdict.UNKNOWN, [])
        else:
            assert self._before is not None
            reply.digest = found.digest
            apart = reply.started - self._before.rendering.at
            verdict, places = detector.compared(key, found, apart)
            if verdict is Verdict.CHANGED and found.lined_up and self._too_soon_to_tell():
                self._tester.start(self._place, self._copy.recipe, places)
                verdict, places = Verdict.UNKNOWN, []
            self._rebase(found.old_digest, 0 if verdict is Verdict.UNKNOWN else reply.basis)
        if self._prior is None and (places or self._before) and len(content) <= LARGEST_SPECIMEN:
            rendering = Rendering(content, self._copy.status, reply.started)
            claims = _claims(self._place, self._copy.headers())
            cache.changes.specimens[key, reply.variant] = Specimen(rendering, claims)
        testable = len(content) >= _SMALLEST_PAGE and twins.allowed(self._copy, reply)
        self._conclude(verdict, places if testable else [])

    def _too_soon_to_tell(self) -> bool:
        """A route's first difference may be noise, and would count a busy copy's hits as outdated."""
        untried = (
            not self._detector.suspicion.tried and not self._place.route.scope.learner.versioned
        )
        busy = self._prior is not None and self._prior.hits >= _BUSY and not self._prior.behind
        return untried and busy and twins.allowed(self._copy, self._reply)

    def _differs_from_last(self) -> bool:
        slot = self._cache.engine.table.find(key_id(self._key))
        return bool(slot and self._place.route.scope.learner.changed(slot, self._reply, None))

    def _rebase(self, digest: int, basis: int) -> None:
        """Bring the digest of the prior copy under the masks now in force."""
        if self._prior is not None and self._prior.payload is self._held:
            self._cache.engine.rebase(self._prior, digest, basis)

    def _conclude(self, verdict: Verdict, places: list[bytes]) -> None:
        reply, detector, before = self._reply, self._detector, self._before
        trust, suspicion = detector.trust, detector.suspicion
        changed = {Verdict.SAME: False, Verdict.CHANGED: True}.get(verdict)
        sure = not places or suspicion.cleared(places)
        unclear = verdict is Verdict.UNCLEAR
        if reply.version is not None:
            old = before.claims.version if before else None
            counts = trust.counts(old, reply.version, changed, sure, reply.started)
            if counts and unclear and trust.counts_through_noise(old, reply.version):
                unclear = False
            elif not counts or unclear or (changed and not before and not trust.version.proven):
                reply.version = None
        if reply.modified_ago is not None and before:
            stated = _claims(self._place, self._copy.headers()).modified
            apart = reply.started - before.rendering.at
            if unclear or not trust.dates(before.claims.modified, stated, changed, sure, apart):
                reply.modified_ago = None
        reply.unclear = unclear
        if unclear:
            detector.could_not_tell(self._key, reply.started)
        suspicion.replied()
        if places and suspicion.changed(places):
            self._tester.start(self._place, self._copy.recipe, places)
