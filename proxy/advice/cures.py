"""For each cause, what to tell the operator and what to set."""

import math
from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from freshcache.config.schema import Config, RouteConfig

from . import names
from .evidence import Cause, Record
from .names import Purpose
from .snippets import NOTHING, Values, extended
from .wording import AT_THE_ORIGIN, EXPECTED, listed

STALENESS = "5m"
_LONGER = ((300, "5m"), (3600, "1h"), (86400, "1d"))
_LEFT_BY = {"csrftoken": "django", "wp-settings-*": "wordpress", "wp_lang": "wordpress"}
_MIB = 2**20


class Cure(NamedTuple):
    title: str
    advice: str
    values: Values = NOTHING
    expected: bool = False
    """Whether this is simply what a cache does, so that there is nothing to cure."""


class Cures:
    def __init__(self, config: Config, route: RouteConfig, sessions: Collection[str]) -> None:
        self._config = config
        self._route = route
        self._sessions = sessions

    def of(self, cause: Cause, seen: Record) -> Cure:
        named = seen.usual()
        what = listed(named) or "(many different names)"
        if cause is Cause.SESSION and named and (cure := self._preset(named[0])):
            return cure
        if fixed := EXPECTED.get(cause) or AT_THE_ORIGIN.get(cause):
            return Cure(fixed[0].format(what), fixed[1], expected=cause in EXPECTED)
        if cause in (Cause.NO_LIFETIME, Cause.ZERO_LIFETIME, Cause.EXPIRED):
            return self._lifetime(cause, named)
        if cause in (Cause.TRACKING_COOKIE, Cause.CHOICE_COOKIE, Cause.UNKNOWN_COOKIE):
            return self._cookies(cause, named, what)
        if cause is Cause.PUBLIC_SET_COOKIE:
            return self._set_cookies(named, what)
        if cause is Cause.PARAMETER:
            more = [name for name in named if names.may_ignore_param(name)]
            advice = "Each value makes another key for the same page."
            if not all(map(names.is_tracking_param, more)):
                advice += (
                    " The replies compared so far were equal; make sure that the application "
                    "never reads it."
                )
            return Cure(
                f"A query parameter splits pages: {what}", advice, self._key(ignore_params=more)
            )
        if cause is Cause.PARAMETER_ORDER:
            advice = (
                "One page is stored under several keys. Sort them, unless the application minds "
                "their order."
            )
            values: Values = {} if self._route.key.sort_params else {"key": {"sort_params": True}}
            return Cure("The same parameters in another order", advice, values)
        if cause is Cause.RELOAD:
            advice = (
                "A browser's reload or a client's Cache-Control asks for the origin's word. You "
                "can refuse them that."
            )
            values = {"client_directives": False} if self._route.client_directives else {}
            return Cure("Clients that demand a check", advice, values)
        return self._limit(cause, seen)

    def _key(self, **lists: list[str]) -> dict[str, Any]:
        key = self._route.key
        grown = {name: extended(getattr(key, name), more) for name, more in lists.items()}
        changed = {name: new for name, new in grown.items() if new != list(getattr(key, name))}
        return {"key": changed} if changed else {}

    def _having(self, named: list[str], *purposes: Purpose) -> list[str]:
        def purpose(name: str) -> Purpose:
            used_as_login = any(fnmatchcase(session, name) for session in self._sessions)
            usual = names.purpose_of(name)
            return Purpose.SESSION if used_as_login and usual is not Purpose.TRACKING else usual

        return [name for name in named if purpose(name) in purposes]

    def _preset(self, cookie: str) -> Cure | None:
        """Applications leave some cookies with anonymous readers too. Their presets know which."""
        preset = next((p for pattern, p in _LEFT_BY.items() if fnmatchcase(cookie, pattern)), None)
        if preset is None or self._route.key.bypass_cookies:
            return None
        advice = (
            f"If this is a {preset} site, its preset names the cookies that do stand for a login."
        )
        return Cure(
            f"A cookie that anonymous readers have too: {cookie}", advice, {"preset": preset}
        )

    def _lifetime(self, cause: Cause, cookies: list[str]) -> Cure:
        if self._route.max_staleness:  # evidence from a request that straddled a reload
            return Cure(*EXPECTED[Cause.CHECK], expected=True)
        title = {
            Cause.NO_LIFETIME: "The origin gives no lifetime",
            Cause.ZERO_LIFETIME: "The origin says no-cache or max-age=0",
            Cause.EXPIRED: "The origin's lifetime ran out",
        }[cause]
        advice = (
            "With max_staleness, freshcache learns how often each page changes, and serves no "
            "copy older than that."
        )
        if cause is not Cause.NO_LIFETIME:
            advice += (
                " This overrules the origin's lifetimes, so choose an age that readers can bear."
            )
        if cookies:
            advice += f" These requests also carry cookies, which keep them from sharing: {listed(cookies)}."
        ignorable = self._key(ignore_cookies=self._having(cookies, Purpose.TRACKING))
        return Cure(title, advice, {"max_staleness": STALENESS, **ignorable})

    def _cookies(self, cause: Cause, named: list[str], what: str) -> Cure:
        unknown, choices = self._having(named, Purpose.UNKNOWN), self._having(named, Purpose.CHOICE)
        advice = "A request with a cookie may get a personal page, so it shares nothing."
        if unknown:
            advice += f" Ignore {listed(unknown)} only if the application never makes a page depend on it."
        if choices:
            advice += (
                f" Listed in `cookies`, each value of {listed(choices)} gets copies of its own."
            )
        if cause is Cause.TRACKING_COOKIE:
            advice += " These are known not to change the page."
        if logins := self._having(named, Purpose.SESSION):
            advice += f" Do not ignore {listed(logins)}: it is used like a login."
        ignorable = self._having(named, Purpose.TRACKING, Purpose.UNKNOWN)
        title = "Analytics and test cookies" if cause is Cause.TRACKING_COOKIE else "Cookies"
        return Cure(
            f"{title}: {what}", advice, self._key(ignore_cookies=ignorable, cookies=choices)
        )

    def _set_cookies(self, named: list[str], what: str) -> Cure:
        title = f"A public reply sets a cookie: {what}"
        if logins := [name for name in named if names.purpose_of(name) is Purpose.SESSION]:
            advice = (
                f"{listed(logins)} looks like a session, which visitors may need. Have the origin "
                "set it only where it is used."
            )
            return Cure(title, advice)
        advice = "A reply with Set-Cookie is never shared. If visitors can do without this cookie, drop it."
        return Cure(title, advice, self._key(drop_set_cookies=named))

    def _limit(self, cause: Cause, seen: Record) -> Cure:
        config, values = self._config, dict[str, Any]()
        if cause is Cause.MAX_STALENESS:
            ceiling = self._route.max_staleness
            if longer := next((text for seconds, text in _LONGER if seconds >= 2 * ceiling), None):
                values = {"max_staleness": longer}
            advice = (
                "These pages had not changed. Raise the limit only if readers can bear a change "
                "showing that late."
            )
            return Cure("Copies reached max_staleness", advice, values, expected=True)
        if cause is Cause.EVICTED:
            values = {"capacity": f"{math.ceil(2 * config.capacity / 1e6)}MB"}
            if config.max_items:
                values["max_items"] = 2 * config.max_items
            return Cure(
                "The cache is full",
                "These were fetched before, and there was no room to keep them.",
                values,
            )
        if cause is Cause.TAGS:
            values = {"limits": {"tag_size": f"{math.ceil(4 * config.limits.tag_size / 1024)}KiB"}}
            return Cure("Too many tags", "The replies' tag headers exceed limits.tag_size.", values)
        size = seen.size or 2 * config.limits.object_size
        if size <= config.capacity / config.workers / 4:
            values = {"limits": {"object_size": f"{math.ceil(size / _MIB)}MiB"}}
        advice = "They exceed limits.object_size" + (
            "." if values else ", and would crowd out the rest at this capacity."
        )
        return Cure("Replies too large to store", advice, values)
