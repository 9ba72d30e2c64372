"""The files that a config names, opened."""

import ssl
from dataclasses import dataclass

from freshcache.config.load import Settings

from .access_log import AccessLog
from .net.dialing import client_context
from .net.listener import server_context
from .pacing import Clock


@dataclass(frozen=True)
class Files:
    outgoing: ssl.SSLContext
    authorities: frozenset[bytes]
    incoming: ssl.SSLContext | None
    access_log: AccessLog | None


def open_files(settings: Settings, wall: Clock) -> Files:
    """Raises InputError. The system's authorities take long to read, so a reload uses a thread."""
    config = settings.config
    urls = (url for route, _ in settings.routes for url in route.servers + route.backup)
    secure = config.origin_ca or any(url.startswith("https:") for url in urls)
    outgoing = (
        client_context(config.origin_ca) if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    )
    return Files(
        outgoing,
        frozenset(outgoing.get_ca_certs(binary_form=True)),
        server_context(config.tls) if config.tls else None,
        AccessLog(config.access_log, config.access_log_format, wall) if config.access_log else None,
    )
