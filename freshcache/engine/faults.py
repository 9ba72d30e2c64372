"""The books on plugins that fail or are slow."""

import logging
from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import Any

from ..blame import WrongAnswerError, defined_at, explain, is_built_in
from ..plugins import Plugin

log = logging.getLogger("freshcache")
SLOW = 0.05
"""A call that takes this many seconds is slow."""
SLOW_IF_USUAL = 0.005
"""So is one that takes this long, if it is the third within `_RECENT` calls. A busy machine may
hold up any one call, but hardly three so close together."""
_RECENT = 20
_DECISIONS = frozenset(
    {"admit", "priority", "victim", "lifetime", "on_update", "plan"}
    | {"rate", "forecast", "outlook"}
)


def _is_due(count: int) -> bool:
    return str(count).rstrip("0") == "1"


class PluginErrors:
    """Counts errors and slow calls by hook, and logs each plugin's 1st, 10th, 100th and so on."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.slow: Counter[str] = Counter()
        self.first = ""
        """The first error in one line, or "" while there has been none."""
        self._records: dict[tuple[str, str], Record] = {}

    def hopeless(self) -> bool:
        """Whether some plugin was asked for a kind of decision, and never gave a valid answer."""
        return any(
            (record.failed.keys() & _DECISIONS) - record.answered
            for record in self._records.values()
        )

    def record(self, kind: str, plugin: Plugin[Any]) -> "Record":
        """The books on one plugin, for all the routes that use it. A reload's class starts anew."""
        record = self._records.get((kind, plugin.name))
        if record is None or record.cls is not plugin.cls:
            record = self._records[kind, plugin.name] = Record(self, kind, plugin)
        return record

    def report(self, hook: str, error: BaseException) -> None:
        """For a caller that does not know the plugin. The traceback still gives its line."""
        self.counts[hook] += 1
        if _is_due(self.counts[hook]):
            self.tell(f"a plugin failed in {hook}{explain(error)}", self.counts[hook], error)

    def tell(self, message: str, count: int, error: BaseException) -> None:
        self.first = self.first or message
        raised = None if isinstance(error, WrongAnswerError) else error
        log.error("%s; a safe answer is used (plugin error %d)", message, count, exc_info=raised)


class Record:
    """How one plugin's methods have done."""

    def __init__(self, faults: PluginErrors, kind: str, plugin: Plugin[Any]) -> None:
        self._faults, self.cls = faults, plugin.cls
        self._title = f"{kind} {plugin.name}"
        self._hook = "" if kind == "policy" else "estimator"
        self.answered: set[str] = set()
        self.failed: Counter[str] = Counter()
        self._slow: Counter[str] = Counter()

    def report(self, method: str, error: BaseException) -> None:
        self._faults.counts[self._hook or method] += 1
        self.failed[method] += 1
        if _is_due(count := self.failed[method]):
            method = self._own(method)
            message = f"{self._title} failed in {method}{explain(error, self.cls, method)}"
            self._faults.tell(message, count, error)

    def _own(self, method: str) -> str:
        """The author's method behind one of an update estimator's that only passes the call on."""
        behind = {"learn": "observe", "outlook": "forecast", "forecast": "rate"}.get(method)
        module = getattr(getattr(self.cls, method, None), "__module__", "")
        return self._own(behind) if behind and module == "freshcache.estimator" else method

    def timed(self, plugin: Any) -> Any:
        """What to call a plugin's methods on. A built-in one is never timed, and pays nothing."""
        return plugin if is_built_in(self.cls) else _Stopwatch(plugin, self)

    def was_slow(self, method: str, seconds: float) -> None:
        self._faults.slow[self._hook or method] += 1
        self._slow[method] += 1
        if _is_due(count := self._slow[method]):
            method = self._own(method)
            place = defined_at(getattr(self.cls, method, None))
            log.warning(
                "%s is slow: %s%s took %.0f ms, and every request waits meanwhile (slow call %d)",
                self._title,
                method,
                f" ({place})" if place else "",
                seconds * 1000,
                count,
            )


class _Stopwatch:
    """Stands for a plugin, and times its methods. No decision depends on what it measures."""

    def __init__(self, plugin: object, record: Record) -> None:
        self._plugin, self._record = plugin, record

    def __getattr__(self, name: str) -> Callable[..., Any]:
        plugin, record = self._plugin, self._record
        calls, earlier, latest = 0, -_RECENT, -_RECENT

        def call(*arguments: object) -> Any:
            nonlocal calls, earlier, latest
            calls += 1
            began = perf_counter()
            try:
                return getattr(plugin, name)(*arguments)
            finally:
                if (seconds := perf_counter() - began) >= SLOW_IF_USUAL:
                    if seconds >= SLOW or calls - earlier < _RECENT:
                        record.was_slow(name, seconds)
                    earlier, latest = latest, calls

        setattr(self, name, call)
        return call
