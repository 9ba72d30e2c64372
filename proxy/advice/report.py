"""Turns the workers' evidence into the advice that the dashboard, the API and the log give."""

from typing import Any

from msgspec import Struct

from freshcache.config.load import Settings
from freshcache.config.schema import RouteSettings

from . import snippets
from .cures import Cures
from .evidence import Cause, Changes, Evidence
from .notes import remarks
from .snippets import Values


class Advice(Struct, kw_only=True):
    route: str
    title: str
    advice: str
    example: str
    config: str | None
    """TOML. Each setting in it replaces the one of that name."""
    lines: list[str]
    """The same settings, one to a line, with dotted keys."""


class Share(Advice, kw_only=True):
    cause: str
    count: int
    share: float
    """Of the origin's requests."""
    names: list[str]
    expected: bool


class Note(Advice, kw_only=True):
    kind: str
    level: str


class Report(Struct):
    seconds: float
    requests: int
    origin_requests: int
    causes: list[Share]
    notes: list[Note]


def _placed(settings: Settings, name: str, values: Values) -> dict[str, Any]:
    """The TOML for a route's settings: in the route's own entry, or where it inherits them from."""
    own = dict(
        zip((rules.name for _, rules in settings.routes), settings.config.routes, strict=False)
    )
    local: dict[str, Any] = {}
    if route := own.get(name):
        # A route's `key` replaces the whole table, so a route without one is served by the top's.
        inherited = {"key", "bypass_paths"} - route.model_fields_set
        local = {
            setting: value
            for setting, value in values.items()
            if setting in RouteSettings.model_fields and setting not in inherited
        }
    parts = [snippets.toml({k: v for k, v in values.items() if k not in local})]
    if route and local:
        match = route.model_dump(include={"name", "host", "path"} & route.model_fields_set)
        parts.append(
            "[[routes]]  # the one that you have\n" + snippets.toml(match | local, "routes.")
        )
    return {"config": "\n".join(filter(None, parts)) or None, "lines": snippets.assignments(values)}


def report(evidence: Evidence, settings: Settings) -> Report:
    routes = {rules.name: route for route, rules in settings.routes}
    seen = [
        (name, Cause(cause), record)
        for name, records in evidence.causes.items()
        for cause, record in records.items()
    ]
    total = sum(record.count for *_, record in seen)
    sessions = {*evidence.sessions}
    sessions.update(n for _, cause, record in seen if cause is Cause.SESSION for n in record.names)
    causes = []
    for name, cause, record in sorted(seen, key=lambda each: -each[2].count):
        route = routes.get(name, settings.routes[-1][0])
        cure = Cures(settings.config, route, sessions).of(cause, record)
        causes.append(
            Share(
                cause=cause.value,
                count=record.count,
                share=record.count / total,
                names=record.usual(),
                expected=cure.expected,
                route=name,
                title=cure.title,
                advice=cure.advice,
                example=record.example,
                **_placed(settings, name, cure.values),
            )
        )
    notes: dict[object, Note] = {}
    for name, route in reversed(routes.items()):
        changes = evidence.changes.get(name, Changes())
        for remark in remarks(route, evidence.hazards.get(name, {}), changes):
            note = Note(
                kind=str(remark.kind),
                level=remark.level,
                route=name,
                title=remark.title,
                advice=remark.advice,
                example=remark.example,
                **_placed(settings, name, remark.values),
            )
            notes.setdefault((note.title, note.example, note.config), note)
    ordered = sorted(notes.values(), key=lambda note: note.level != "warning")
    return Report(round(evidence.seconds, 1), evidence.requests, total, causes, ordered)
