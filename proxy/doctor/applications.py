"""Recognises the application behind a page, for its preset."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..rules.fields import serialize
from .client import Answer


class Application(NamedTuple):
    name: str
    preset: str
    in_headers: bytes
    in_body: bytes
    """Markup that it writes itself. A page that only mentions it, or links to it, does not match."""


_GENERATOR = rb"<meta[^>]{1,40}generator[^>]{1,20}"
_APPLICATIONS = (
    Application(
        "WordPress",
        "wordpress",
        rb"^link:.*api\.w\.org|^x-pingback:|^x-redirect-by: wordpress|^set-cookie: (?:wordpress_|wp-)",
        _GENERATOR + rb"WordPress|<(?:link|script)[^>]{1,300}/wp-(?:content|includes)/",
    ),
    Application(
        "MediaWiki",
        "mediawiki",
        rb"^link:.*/load\.php\?",
        _GENERATOR + rb"MediaWiki|<body[^>]{1,40}\bmediawiki\b",
    ),
    Application(
        "Next.js",
        "nextjs",
        rb"^x-powered-by: next\.js|^x-nextjs-|^vary:.*next-router",
        rb"<(?:link|script)[^>]{1,300}/_next/static/",
    ),
    Application(
        "Django",
        "django",
        # The second is what its security and clickjacking middleware send together by default.
        rb"^set-cookie: (?:csrftoken|django_language)=|\A(?=(?s:.*)^x-frame-options: deny)"
        rb"(?=(?s:.*)^referrer-policy: same-origin)(?=(?s:.*)^cross-origin-opener-policy: same-origin)",
        rb"<input[^>]{1,100}csrfmiddlewaretoken|<(?:link|script)[^>]{1,300}/static/(?:wagtail|admin/)",
    ),
)


def recognise(answers: Iterable[Answer]) -> Application | None:
    for answer in answers:
        lines, body = serialize(answer.headers.pairs), answer.body or b""
        for each in _APPLICATIONS:
            if re.search(each.in_headers, lines, re.I | re.M) or re.search(
                each.in_body, body, re.I
            ):
                return each
    return None
