"""Memory with slow TLS clients, idle connections, a 1 GB download, and a million distinct URLs.

`memory.py PART...` runs only those of: tls, idle, urls.
"""

import http.client
import os
import socket
import sys
import time

from rig import Rig, Server, wrk

from freshcache.proxy.net.listener import allow_open_files

CAPACITY = 64
TLS_CLIENTS, STATED_KB = 1000, 150
"""What docs/storage.md allows for each slow TLS client of a hit."""


def slow_tls_clients() -> None:
    with Rig() as rig:
        (rig.folder / "film").write_bytes(body := os.urandom(15_000_000))
        config, context = rig.certify()
        proxy = rig.freshcache(rig.origin().port, config)

        def ask() -> http.client.HTTPResponse:
            client = http.client.HTTPSConnection("127.0.0.1", proxy.port, context=context)
            rig.callback(client.close)
            client.request("GET", "/film")
            client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)
            return client.getresponse()

        for _ in range(60):  # a large body reaches the store some time after its first client
            first = ask()
            assert first.read() == body
            if "; hit" in first.headers["Cache-Status"]:
                break
            time.sleep(0.5)
        before = peak = proxy.memory()
        responses = [ask() for _ in range(TLS_CLIENTS)]
        assert all("; hit" in response.headers["Cache-Status"] for response in responses)
        step, sampled = 50_000, 600_000
        for at in range(0, sampled, step):
            for response in responses:
                assert response.read(step) == body[at : at + step]
            peak = max(peak, proxy.memory())
        assert all(response.read() == body[sampled:] for response in responses[::100])
    each = (peak - before) * 1000 / TLS_CLIENTS
    print(f"{TLS_CLIENTS:,} slow TLS clients: {before:.0f} to {peak:.0f} MB, {each:.0f} kB each")
    if each > STATED_KB:
        sys.exit(f"that is above the {STATED_KB} kB that the manual states")


def idle_connections() -> None:
    def answered(sock: socket.socket) -> bool:
        sock.sendall(b"HEAD /small HTTP/1.1\r\nHost: site.test\r\n\r\n")
        return sock.recv(4096).startswith(b"HTTP/1.1 200")

    with Rig() as rig:
        proxy = rig.freshcache(rig.origin().port, '[limits]\nidle_timeout = "1h"')
        before, idle = proxy.memory(), []
        for _ in range(10_000):
            idle.append(rig.enter_context(socket.create_connection(("127.0.0.1", proxy.port))))
            assert answered(idle[-1])
        print(f"10,000 idle connections: {proxy.memory() - before:.0f} MB", flush=True)
        assert all(map(answered, idle))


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


def distinct_urls() -> None:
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
    allow_open_files()
    parts = {"tls": slow_tls_clients, "idle": idle_connections, "urls": distinct_urls}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(f"the parts are: {', '.join(parts)}")
    for name in sys.argv[1:] or parts:
        parts[name]()
