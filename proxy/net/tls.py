"""The client's side of TLS, without I/O.

A transport's own TLS loses two things that a cache needs: whether the origin ended with a
closure alert, and a reply that arrived just before a write failed.
"""

import ssl

_RECORD = 16 * 1024


class TlsClient:
    """Each method may leave bytes in `outgoing`. All raise ssl.SSLError."""

    def __init__(self, context: ssl.SSLContext, name: str) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=name)
        self.established = False
        self.closed = False
        """Whether the closure alert has come, which proves that nothing was cut off."""

    def outgoing(self) -> bytes:
        return self._outgoing.read()

    def encrypt(self, data: bytes) -> bytes:
        self._tls.write(data)
        return self._outgoing.read()

    def decrypt(self, data: bytes) -> bytes:
        """Also begins and continues the handshake."""
        self._incoming.write(data)
        pieces = []
        try:
            if not self.established:
                self._tls.do_handshake()
                self.established = True
            while self._incoming.pending and not self.closed:
                pieces.append(piece := self._tls.read(_RECORD))
                self.closed = not piece
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLZeroReturnError:
            self.closed = True
        return b"".join(pieces)
