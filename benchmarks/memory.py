"""Memory under a 1 GB download to a slow client, and under a million distinct URLs."""

import socket
import time

from rig import Rig, Server, wrk

CAPACITY = 64


def slow_download(proxy: Server) -> float:
    peak, received, began = 0.0, 0, time.monotonic()
    with socket.create_connection(("127.0.0.1", proxy.port)) as sock:
        sock.sendall(b"GET /huge HTTP/1.1\r\nHost: site.test\r\nConnection: close\r\n\r\n")
        while piece := sock.recv(1 << 20):
            received += len(piece)
            if (ahead := received / 50e6 - (time.monotonic() - began)) > 0.2:
                peak = max(peak, proxy.memory())
                time.sleep(ahead)
    assert received > 10**9, "the download was cut short"
    return peak


def main() -> None:
    with Rig() as rig:
        proxy = rig.freshcache(rig.origin().port, f'capacity = "{CAPACITY}MB"')
        print(f"capacity {CAPACITY} MB; at start: {proxy.memory():.0f} MB", flush=True)
        print(f"1 GB to a client at 50 MB/s: at most {slow_download(proxy):.0f} MB", flush=True)
        sent = 0
        for _ in range(60):
            sent += wrk(proxy, "/small?", 20, "each", sent).requests
            tracked = proxy.metric("tracked_keys")
            print(
                f"{sent:9,} distinct URLs, {tracked:9,.0f} tracked: {proxy.memory():.0f} MB",
                flush=True,
            )
            if sent > 1_200_000:
                break


if __name__ == "__main__":
    main()
