"""The URL to examine, and the URLs that the doctor keeps away from."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

from freshcache.config.values import parse_url
from freshcache.errors import InputError

from ..advice.names import is_operational, printable
from ..rules.urls import normal_host, resolved_path

_ACTS = re.compile(
    r"/(?:wp-admin|admin-ajax|xmlrpc|install|setup|upgrade|mw-config|cron|wp-cron|log[-_]?out|"
    r"sign[-_]?out|unsubscribe|delete|remove|purge|confirm|activate|special:(?:userlogout|runjobs))"
    r"(?:\.\w{2,4})?(?:[/;]|$)",
    re.IGNORECASE,
)
_ACTING_QUERY = re.compile(
    r"(?:^|&)(?:(?:action|do|cmd)=(?!(?:view|history|raw|query|info)(?:&|$))|"
    r"(?:doing_wp_cron|add-to-cart|_wpnonce|token|log_?out|delete|unsubscribe)(?:[=&]|$)|"
    r"title=special:(?:userlogout|runjobs))",
    re.IGNORECASE,
)
_AS_IS = "!$%&'()*+,/:;=?@[]~"


class Page(NamedTuple):
    origin: str
    """The scheme, host and port to connect to."""
    host: str
    """The `Host` to ask for."""
    target: str

    @property
    def url(self) -> str:
        return self.origin + self.target

    @property
    def has_effects(self) -> bool:
        """Whether a GET of it may well do something."""
        path, query = resolved_path(self.target.encode()), self.target.partition("?")[2]
        acts = _ACTS.search(path.decode(errors="replace")) or _ACTING_QUERY.search(unquote(query))
        return bool(acts) or (b"cron" in path and is_operational(path))

    def with_param(self, param: str) -> "Page":
        return self._replace(target=self.target + ("&" if "?" in self.target else "?") + param)

    def redirected(self, location: str) -> "Page | None":
        """Where a redirect leads, if that is on the same scheme, host and port."""
        try:
            there = parse_page(urljoin(self.url, location))
        except ValueError:
            return None
        scheme = self.origin.partition(":")[0]
        default = ":443" if scheme == "https" else ":80"
        here = {self.origin, f"{scheme}://{self.host}"}
        same = there.origin.removesuffix(default) in {each.removesuffix(default) for each in here}
        return self._replace(target=there.target) if same else None


def parse_page(url: str, host: str | None = None) -> Page:
    """A URL without a scheme is taken as `http://`."""
    url = url.strip()
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        origin = parse_url(f"{parts.scheme}://{parts.netloc}")
        target = quote((parts.path or "/") + (f"?{parts.query}" if parts.query else ""), _AS_IS)
        (parts.hostname or "").encode("idna")
    except ValueError:
        if "@" in url:
            raise InputError("the URL must not hold a user name or password") from None
        raise InputError(
            f"'{printable(url)}' is not a URL such as http://127.0.0.1:9000/"
        ) from None
    if host is not None and not (
        host.isascii() and host.isprintable() and normal_host(host.encode())
    ):
        raise InputError(f"--host: '{printable(host)}' is not a host name")
    return Page(origin, (host or parts.netloc).strip().lower(), target)
