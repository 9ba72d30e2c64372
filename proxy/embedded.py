"""`Proxy`: freshcache inside a program or a test."""

import asyncio
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

from freshcache import Policy
from freshcache.client.targets import each_of
from freshcache.errors import InputError, suggest

from .admin.bodies import read_event
from .admin.catalog import BY_NAME
from .admin.samples import Totals
from .guest import Guest, GuestSource
from .service import SingleProcess

Names = str | Iterable[str]


class Proxy:
    """A caching proxy that runs, on a thread of its own, for the length of a `with` or `async with`.

    It sets no signal handler, and leaves logging, the garbage collector, the caller's event loop
    and Prometheus's registry as they are. Any number can run side by side.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | None = None,
        *,
        origin: str | Sequence[str] | None = None,
        max_staleness: float | str | None = None,
        policy: str | Mapping[str, object] | type[Policy] | None = None,
        preset: str | None = None,
        capacity: int | str | None = None,
        listen: int | str | None = None,
        admin: int | str | None = None,
        token: str | None = None,
        **settings: object,
    ) -> None:
        """Reads and checks the settings. One that is wrong raises ValueError.

        `config` is a TOML file. Every keyword is a key of such a file, with a dict for a table,
        and replaces that key of the file. `FRESHCACHE_*` variables are not read. Where neither
        sets `listen` or `admin`, it is a free port on 127.0.0.1. `policy` may also be a class.
        """
        if isinstance(config, str) and config.startswith(("http://", "https://")):
            raise InputError(f"the first argument is a config file; write origin={config!r}")
        if config is None and origin is None:
            raise InputError('origin: required; pass origin="http://..." or a config file')
        settings |= {
            "origin": origin,
            "max_staleness": max_staleness,
            "policy": None if isinstance(policy, type) else policy,
            "preset": preset,
            "capacity": capacity,
            "listen": listen,
            "admin": admin,
            "token": token,
        }
        file = None if config is None else Path(config).absolute()
        self._source = GuestSource(file, settings, policy if isinstance(policy, type) else None)
        self._settings = self._source.load()
        self._guest: Guest | None = None

    @property
    def _running(self) -> Guest:
        if self._guest is None:
            raise RuntimeError("the proxy is not running; use it in `with` or `async with`")
        return self._guest

    @property
    def url(self) -> str:
        """Where clients connect, such as `http://127.0.0.1:41873`, or `unix:/path`."""
        service = self._running.started.result()
        scheme = "" if service.listen.path else "https://" if service.config.tls else "http://"
        return f"{scheme}{service.listen}"

    @property
    def admin_url(self) -> str:
        """The dashboard and `/metrics`, and the address for a `freshcache.client.Client`."""
        return f"http://{self._running.started.result().admin}"

    def purge(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), soft: bool = False
    ) -> int:
        """Remove stored responses, and return how many. A bad URL raises ValueError."""
        return self._submit(False, urls=_flat(*urls), tags=tags, prefixes=prefixes, soft=soft)

    def notify(
        self, *urls: Names, tags: Names = (), prefixes: Names = (), version: int | None = None
    ) -> int:
        """Report a change, and return how many stored responses it concerns."""
        named = [{"url": url, "version": version} for url in _flat(*urls)]
        return self._submit(True, urls=named, tags=tags, prefixes=prefixes)

    def _submit(self, notify: bool, tags: Names, prefixes: Names, **rest: object) -> int:
        body = json.dumps({"tags": _flat(tags), "prefixes": _flat(prefixes), **rest}).encode()

        async def submit(service: SingleProcess) -> int:
            event = await read_event(body, notify)
            await service.worker.flights.stored()
            return (await service.submit(event)).matched

        return self._running.call(submit)

    def metric(self, name: str, /, **labels: str) -> float:
        """The sum of a metric's series that have these labels; for a histogram, of their counts.

        For example, `metric("requests_total", outcome="hit")`.
        """
        name = name.removeprefix("freshcache_")
        if (known := BY_NAME.get(name)) is None:
            raise InputError(f"unknown metric '{name}'; {suggest(name, BY_NAME)}")
        for label in labels.keys() - set(known.labels):
            raise InputError(f"{name} has no label '{label}'; {suggest(label, known.labels)}")

        async def totals(service: SingleProcess) -> Totals:
            await service.worker.flights.stored()
            return await service.totals()

        return sum(
            sum(values[:-1]) if known.kind == "histogram" else values[0]
            for (each, own), values in self._running.call(totals).items()
            if each == name and labels.items() <= set(zip(known.labels, own, strict=True))
        )

    def _start(self) -> Guest:
        if self._guest is not None:
            raise RuntimeError("this proxy is running already; make another")
        self._guest = Guest(self._source, self._settings)
        return self._guest

    def _stop(self) -> Guest:
        guest, self._guest = self._running, None
        guest.stop()
        return guest

    def __enter__(self) -> Self:
        guest = self._start()
        try:
            guest.started.result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Open requests get `limits.shutdown_timeout` to finish, and the state is saved."""
        guest = self._stop()
        guest.thread.join()
        if guest.ended.done():  # it never is in a forked child
            guest.ended.result()

    async def __aenter__(self) -> Self:
        guest = self._start()
        try:
            await asyncio.wrap_future(guest.started)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        guest = self._stop()
        if guest.thread.is_alive() or guest.ended.done():
            await asyncio.wrap_future(guest.ended)
            guest.thread.join()


def _flat(*groups: Names) -> list[str]:
    return [str(name) for group in groups for name in each_of(group)]
