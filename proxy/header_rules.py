"""A route's rules for headers. They act after all that decides what is shared."""

from functools import lru_cache

from freshcache.config.headers import HeaderRules

from .net.messages import Response
from .rules.fields import Headers, format_date, parse_lines, serialize

_OF_FRESHNESS = frozenset(b"cache-control cdn-cache-control expires pragma age date".split())
_LONGEST_KNOWN = 2048


class _Rule:
    def __init__(self, lines: tuple[str, ...], removed: tuple[str, ...]) -> None:
        self.added = "".join(f"{line}\r\n" for line in lines).encode()
        self.names = frozenset(each.partition(":")[0].lower().encode() for each in lines + removed)

    def __call__(self, fields: bytes) -> bytes:
        if not self.names:
            return fields
        headers = Headers(parse_lines(fields))
        # Gateways such as WSGI read an underscore in a name as a hyphen.
        alike = {name for name in headers.names if name.replace(b"_", b"-") in self.names}
        return serialize(headers.without(self.names | alike)) + self.added


class Rewriter:
    def __init__(self, rules: HeaderRules, managed: bool) -> None:
        self.request = _Rule(rules.request_set, rules.request_remove)
        self._response = _Rule(rules.response_set, rules.response_remove)
        self._for_browsers: _Rule | None = None
        if managed and rules.browser_cache_control:
            lines = *rules.response_set, f"Cache-Control: {rules.browser_cache_control}"
            self._for_browsers = _Rule(lines, rules.response_remove)
            self._for_browsers.names |= _OF_FRESHNESS
        self._known = lru_cache(1024)(_Rule.__call__)

    def response(
        self, response: Response, notes: bytes, common: bool, now: float
    ) -> tuple[Response, bytes]:
        """`common` means that it is shared, and not selected by anyone's cookies or credentials."""
        rule, fields = self._response, response.fields
        if common and self._for_browsers and response.status < 400:
            # A browser would count the time that it has spent here against the lifetime.
            rule, notes = (
                self._for_browsers,
                notes.partition(b"\r\n")[2] if notes.startswith(b"Age:") else notes,
            )
            notes += b"Date: %b\r\n" % format_date(int(now))
        fields = (
            self._known(rule, fields) if common and len(fields) <= _LONGEST_KNOWN else rule(fields)
        )
        return Response(response.status, response.reason, fields, response.body), notes
