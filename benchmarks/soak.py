"""Ten minutes of mixed traffic beside 10,000 idle keep-alive connections."""

import socket

from rig import Rig, wrk
from throughput import notifications

from freshcache.proxy.net.listener import allow_open_files

CONFIG = (
    'max_staleness = "1m"\ncapacity = "32MB"\n[limits]\nidle_timeout = "1h"\ntracked_keys = 50000'
)


def answered(sock: socket.socket) -> bool:
    sock.sendall(b"HEAD /small HTTP/1.1\r\nHost: site.test\r\n\r\n")
    return sock.recv(4096).startswith(b"HTTP/1.1 200")


def main() -> None:
    allow_open_files()
    with Rig() as rig:
        proxy = rig.freshcache(rig.origin().port, CONFIG)
        before, idle = proxy.memory(), []
        for _ in range(10_000):
            idle.append(rig.enter_context(socket.create_connection(("127.0.0.1", proxy.port))))
            assert answered(idle[-1])
        print(f"10,000 idle connections: {proxy.memory() - before:.0f} MB", flush=True)
        with notifications(proxy):
            for minute in range(1, 11):
                load = wrk(proxy, "/small?", 60, "mixed", 20_000)
                print(
                    f"minute {minute}: {proxy.memory():.0f} MB at {load.rate:,.0f} requests/s",
                    flush=True,
                )
        print(f"still open and answered: {sum(map(answered, idle)):,}")


if __name__ == "__main__":
    main()
