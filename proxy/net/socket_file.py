"""A listening Unix socket and its file."""

import contextlib
import errno
import os
import socket
import stat


class SocketFile:
    """Raises OSError. Only the file of a socket that nobody listens on is replaced."""

    def __init__(self, path: str, mode: int, backlog: int) -> None:
        self._path = path
        _remove_if_stale(path)
        with contextlib.ExitStack() as unless_listening:
            self.sock = unless_listening.enter_context(socket.socket(socket.AF_UNIX))
            self.sock.bind(path)
            self._inode = os.lstat(path).st_ino
            unless_listening.callback(self.remove)
            os.chmod(path, mode)  # before it listens, so nobody gets in under the umask's mode
            self.sock.listen(backlog)
            unless_listening.pop_all()

    def remove(self) -> None:
        """Unless another has taken its place."""
        with contextlib.suppress(OSError):
            if os.lstat(self._path).st_ino == self._inode:
                os.unlink(self._path)


def _remove_if_stale(path: str) -> None:
    try:
        kind = os.lstat(path).st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(kind):
        raise OSError(errno.EEXIST, "the path exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        result = probe.connect_ex(path)
    if result == errno.ECONNREFUSED:
        os.unlink(path)
    elif result in (0, errno.EAGAIN):
        raise OSError(errno.EADDRINUSE, "another process is listening there")
    else:
        raise OSError(result, os.strerror(result))
