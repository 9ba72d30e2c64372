"""Tells a running proxy what an application has changed, without ever holding the application up.

This package imports only the standard library, so that it costs a web worker next to nothing.
"""

from .clients import AsyncClient, Client
from .sender import Stats

__all__ = ["AsyncClient", "Client", "Stats"]
