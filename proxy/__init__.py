"""All that touches a socket. `Proxy` is public; the modules are not.

It is imported on first use, so that a command loads only the parts that it needs.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .embedded import Proxy
else:  # hidden from type checkers, which would otherwise accept any name

    def __getattr__(name: str) -> object:
        if name != "Proxy":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .embedded import Proxy

        return Proxy

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = ["Proxy"]
