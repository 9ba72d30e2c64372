"""The reference tables in docs/, made from the code. Run this file to rewrite them."""

import inspect
import json
import re
from pathlib import Path

from freshcache.config import load, schema
from freshcache.plugins import ESTIMATORS, POLICIES, installed
from freshcache.proxy.admin.catalog import METRICS

DOCS = Path(__file__).parents[2] / "docs"


def table(headers, rows):
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(
        "| " + " | ".join(" ".join(cell.split()) for cell in line) + " |\n" for line in lines
    )


def default(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"


def keys(model, without=None):
    own = {
        name: field
        for name, field in model.model_fields.items()
        if not without or name not in without.model_fields
    }
    fixed = {schema.Config: load.FIXED, schema.Limits: load.FIXED_LIMITS}.get(model, ())
    tables = (
        {"key", "tls", "limits", "estimators", "routes", "headers", "health", "http2", "disk"}
        if model is not schema.Tls
        else ()
    )
    rows = [
        (f"`{name}`", default(field), field.description + " Needs a restart." * (name in fixed))
        for name, field in own.items()
        if name not in tables
    ]
    return table(("Key", "Default", "Meaning"), rows)


def plugins(group):
    rows = []
    for name, point in installed(group).items():
        cls = point.load()
        options = [
            f"`{option}` ({default(field) or 'unset'}): {field.description}"
            for option, field in cls.Options.model_fields.items()
        ]
        rows.append((f"`{name}`", inspect.getdoc(cls).partition("\n")[0], "<br>".join(options)))
    return table(("Name", "What it does", "Options"), rows)


def metrics():
    rows = [
        (f"`freshcache_{m.name}`", m.kind.replace("state", "gauge"), ", ".join(m.labels), m.help)
        for m in METRICS
    ]
    return table(("Metric", "Type", "Labels", "Meaning"), rows)


TABLES = {
    "node": lambda: keys(schema.Config, schema.RouteSettings),
    "inherited": lambda: keys(schema.RouteSettings),
    "routes": lambda: keys(schema.RouteConfig, schema.RouteSettings),
    "key": lambda: keys(schema.KeyRules),
    "limits": lambda: keys(schema.Limits),
    "health": lambda: keys(schema.Health),
    "headers": lambda: keys(schema.HeaderRules),
    "http2": lambda: keys(schema.Http2),
    "disk": lambda: keys(schema.Disk),
    "tls": lambda: keys(schema.Tls),
    "estimator-keys": lambda: keys(schema.EstimatorSpecs),
    "estimators": lambda: plugins(ESTIMATORS),
    "policies": lambda: plugins(POLICIES),
    "metrics": metrics,
}


def regenerated(text):
    return re.sub(
        r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)",
        lambda m: m[1] + TABLES[m[2]]() + m[3],
        text,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(regenerated(page.read_text()))
