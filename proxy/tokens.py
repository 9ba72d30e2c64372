"""Checks the bearer token."""

import hashlib
import hmac

from pydantic import SecretStr


def has_token(authorization: bytes | None, token: SecretStr | None) -> bool:
    """Compares digests in constant time, so not even the token's length shows."""
    scheme, _, given = (authorization or b"").partition(b" ")
    if token is None or scheme.lower() != b"bearer":
        return False
    digests = (
        hashlib.sha256(v).digest() for v in (given.strip(), token.get_secret_value().encode())
    )
    return hmac.compare_digest(*digests)
