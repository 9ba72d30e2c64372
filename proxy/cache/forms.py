"""One stored response in each coding in which it is sent."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..net.messages import Fields, Response
from ..rules import codings
from ..rules.codings import IDENTITY
from ..rules.fields import Headers, serialize

FORM_OVERHEAD = 200
"""Bytes that a form's objects take, beside its text."""


@dataclass(slots=True)
class Form(Response):
    coding: bytes
    original: bool
    """Whether these are the origin's own bytes."""


def recode(
    coding: bytes, body: bytes, wanted: Sequence[bytes], limit: int, known: Mapping[bytes, bytes]
) -> dict[bytes, bytes]:
    """A body by coding: as it came, without a coding if that can be had, and in those `wanted`.

    `known` is the same of an earlier copy, and is used again if the content is equal. This blocks.
    """
    bodies = {coding: body}
    content = codings.decode(coding, body, limit)
    if content is None:
        return bodies
    earlier = known if known.get(IDENTITY) == content else {}
    bodies[IDENTITY] = content
    for each in wanted if len(content) >= codings.SMALLEST else ():
        if each not in bodies:
            made = earlier.get(each) or codings.encode(each, content)
            if len(made) < len(content):
                bodies[each] = made
    return bodies


def forms_of(
    response: Response, headers: Headers, bodies: Mapping[bytes, bytes]
) -> tuple[Form, ...]:
    """The smallest first, and the one without a coding last."""
    own, forms = codings.coding_of(headers), []
    for coding, body in bodies.items():
        lines = headers.pairs if coding == own else codings.recoded(headers, coding, len(body))
        fields = serialize(lines + codings.vary_line(headers))
        forms.append(Form(response.status, response.reason, fields, body, coding, coding == own))
    return tuple(sorted(forms, key=lambda form: (form.coding == IDENTITY, len(form.body))))


def choose(forms: Sequence[Form], request: Fields, untransformed: bool) -> tuple[Response, bool]:
    """The coding to send, and whether a range may be cut from it."""
    usual = next((form for form in forms if form.coding in request.codings), forms[-1])
    if usual.original or not (untransformed or b"range" in request.combined):
        return usual, True
    original = next(form for form in forms if form.original)
    if untransformed:
        return original, True
    # A date does not say which coding the client's first part had; a strong tag says the origin's.
    if not request.get(b"if-range", b'"').startswith(b'"'):
        return usual, False
    return (original if original.coding in request.codings else forms[-1]), True
