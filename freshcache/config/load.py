"""Reads a config from its three sources and loads the plugins that it names."""

import logging
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.learner import Estimators
from ..engine.scope import Rules
from ..errors import Flaw, InputError
from ..options import validate
from ..plugins import Plugin, load_policy
from ..policy import Policy
from ..textfile import open_text
from . import presets, review, syntax
from .review_amounts import of_amounts
from .review_routes import of_routes
from .schema import DEFAULT_POLICY, Config, RouteConfig, RouteSettings

log = logging.getLogger("freshcache")
_PREFIX = "FRESHCACHE_"
FIXED = (
    "listen",
    "socket_mode",
    "admin",
    "workers",
    "bus",
    "bus_name",
    "bus_timeout",
    "state_dir",
    "estimators",
    "disk",
)
FIXED_LIMITS = ("tracked_keys", "admin_body")
"""The keys that only a restart changes."""
_PATHS = ("origin_ca", "access_log", "state_dir")


class Draft(NamedTuple):
    """A config as it was read. It is plain data, so a supervisor can hand it to its workers."""

    data: dict[str, Any]
    folder: str
    """Where plugin files are."""
    policy_folder: str
    """The same for the top-level policy, which a flag may have named."""

    def resolve(self) -> "Settings":
        return _resolve(
            self,
            validate(Config, presets.applied(self.data)),
            Path(self.folder),
            Path(self.policy_folder),
        )


@dataclass(frozen=True)
class Settings:
    """A checked config. Each route has inherited what it does not set; the last matches all."""

    config: Config
    routes: tuple[tuple[RouteConfig, Rules], ...]
    estimators: Estimators
    shadows: dict[str, Plugin[Policy]]
    draft: Draft = field(compare=False, repr=False)

    def flaws(self) -> list[Flaw]:
        """What is valid and surely wrong, in the config and in the plugins that it names."""
        plugins = [rules.policy for _, rules in self.routes]
        plugins += [*self.shadows.values(), *vars(self.estimators).values()]
        found = [
            *of_routes(self.config, [route for route, _ in self.routes]),
            *review.of_settings(self.config, self.routes),
            *of_amounts(self.config, self.draft.data),
            *(flaw for plugin in plugins for flaw in plugin.flaws),
        ]
        return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Source:
    """Where a config comes from, so that a reload can read it again."""

    file: Path | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    def load(self, environ: Mapping[str, str] = os.environ) -> Settings:
        """`read`, with each flaw logged as a warning."""
        settings, flaws = self.read(environ)
        for flaw in flaws:
            log.warning("%s", flaw.text)
        return settings

    def read(self, environ: Mapping[str, str] = os.environ) -> tuple[Settings, list[Flaw]]:
        """Flags beat `FRESHCACHE_*` variables, which beat the file."""
        data = _read(self.file) if self.file else {}
        _apply_environment(data, environ)
        data |= {name: value for name, value in self.flags.items() if value is not None}
        overridden = self.flags.get("policy") or environ.get(_PREFIX + "POLICY")
        folder = str(self.file.parent) if self.file else "."
        try:
            settings = Draft(data, folder, "." if overridden else folder).resolve()
        except InputError as error:
            if self.file is None:
                raise
            raise InputError(
                "\n".join(f"{self.file}: {line}" for line in str(error).splitlines())
            ) from None
        flaws = [flaw.within(self.file) if self.file else flaw for flaw in settings.flaws()]
        return settings, [*flaws, *review.of_environment(environ, _PREFIX)]


def _read(path: Path) -> dict[str, Any]:
    with open_text(path, errors="replace") as stream:
        text = stream.read().rstrip("\x1a")
    try:
        data: dict[str, Any] = _fold_keys(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        hint = syntax.hint(text, str(error))
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in line.partition("#")[0]:
            raise InputError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
    for table, names in (
        (data, _PATHS),
        (data.get("tls"), ("cert", "key")),
        (data.get("disk"), ("path",)),
    ):
        for name in names:
            if isinstance(table, dict) and isinstance(table.get(name), str) and table[name] != "-":
                table[name] = path.parent / table[name]
    return data


def _fold_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_fold_keys(each, path) for each in value]
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    table = {}
    for key, each in value.items():
        name = key.lower().replace("-", "_")
        if name in table:
            raise InputError(f"{path}: {name}: set twice, in different spellings")
        table[name] = _fold_keys(each, path)
    return table


def _apply_environment(data: dict[str, Any], environ: Mapping[str, str]) -> None:
    # Other FRESHCACHE_ variables are left alone: Kubernetes adds its own for each service.
    for variable, value in sorted(environ.items()):
        name, nested, inner = variable.removeprefix(_PREFIX).lower().partition("__")
        if not (variable.startswith(_PREFIX) and name in Config.model_fields and value):
            continue
        if not nested:
            data[name] = value
            continue
        if not isinstance(data.get(name), dict):
            label = "preset" if name == "costs" else "name"
            data[name] = {label: data[name]} if name in data else {}
        data[name][inner] = value


def _policy(spec: dict[str, Any], where: str, folder: Path) -> Plugin[Policy]:
    try:
        return load_policy({"name": DEFAULT_POLICY} | spec, where, folder, lenient=True)
    except InputError as error:
        # In TOML, all that follows [policy] is the policy's.
        for key in spec.keys() & Config.model_fields.keys():
            if f"{where}.{key}: unknown key" in str(error):
                message = f"{where}.{key}: is not the policy's option; move it above [policy]"
                raise InputError(message) from None
        raise


def _resolve(draft: Draft, config: Config, folder: Path, policy_folder: Path) -> Settings:
    inherited = {name: getattr(config, name) for name in RouteSettings.model_fields}
    default = _policy(config.policy, "policy", policy_folder)
    routes: dict[str, tuple[RouteConfig, Rules]] = {}
    for number, route in enumerate((*config.routes, RouteConfig(name="default")), start=1):
        own = set(route.model_fields_set)
        policy = default
        if "policy" in own:
            spec = route.policy if "name" in route.policy else config.policy | route.policy
            policy = _policy(spec, f"routes[{number}].policy", folder)
        own |= (
            {"backup"} if "origin" in own else set()
        )  # another origin's backups are of no use to it
        route = route.model_copy(update={k: v for k, v in inherited.items() if k not in own})
        if "headers" in own and route.headers.browser_cache_control and not route.max_staleness:
            raise InputError(f"routes[{number}].headers.browser_cache_control: needs max_staleness")
        name = route.name or route.host + route.path
        if name in routes:
            raise InputError(f"routes: two are named '{name}'; give one another `name`")
        routes[name] = route, Rules(name, policy, route.costs, route.max_staleness or None)
    return Settings(
        config,
        tuple(routes.values()),
        Estimators.load(**dict(config.estimators), folder=folder, lenient=True),
        {spec: load_policy(spec, "shadow", folder, lenient=True) for spec in config.shadow},
        draft,
    )


def keep_fixed(new: Settings, old: Config) -> tuple[Settings, list[str]]:
    """New settings with the old values of the keys that only a restart changes; and those keys."""
    config = new.config
    kept = {
        name: getattr(old, name) for name in FIXED if getattr(old, name) != getattr(config, name)
    }
    if (config.tls is None) != (old.tls is None):
        kept["tls"] = old.tls
    if "admin" in kept and config.token is None:
        kept["token"] = old.token  # the old address may be one that needs it
    limits = {name: getattr(old.limits, name) for name in FIXED_LIMITS}
    changed = [
        f"limits.{name}" for name, value in limits.items() if value != getattr(config.limits, name)
    ]
    config = config.model_copy(update=kept | {"limits": config.limits.model_copy(update=limits)})
    return replace(new, config=config), [*kept, *changed]
