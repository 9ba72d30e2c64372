"""A PROXY header names the client, and only a trusted proxy may send one."""

import asyncio
import os
import socket
import struct

import pytest

from freshcache.errors import InputError
from scene import Client, until
from scene.http2 import connect
from scene.processes import Process, free_port, listening, program, run
from scene.tls import Authority

CONFIG = 'proxy_protocol = true\ntrusted_proxies = ["127.0.0.1", "198.51.100.0/24"]\n'
REQUEST = b"GET / HTTP/1.1\r\nHost: site.test\r\nConnection: close\r\n\r\n"


def line(client):
    return f"PROXY TCP{6 if ':' in client else 4} {client} {client} 5000 80\r\n".encode()


def binary(client, more=b"", command=0x21, family=None):
    packed = socket.inet_pton(socket.AF_INET6 if ":" in client else socket.AF_INET, client)
    rest = packed + bytes(len(packed) + 4) + more
    family = (0x21 if ":" in client else 0x11) if family is None else family
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack(">BBH", command, family, len(rest)) + rest


async def ask(proxy, header, method, *headers):
    async with await proxy.connect() as client:
        client.writer.write(header)
        return await client.request(method, "/", *headers)


async def test_the_named_client_is_in_the_log_and_told_to_the_origin(scene):
    proxy = await scene.proxy(f'{CONFIG}access_log = "{scene.folder}/log"')
    headers = [
        (line("192.0.2.7"), "192.0.2.7"),
        (line("2001:DB8:0::7"), "2001:db8::7"),
        (binary("192.0.2.8", b"\x04\x00\x03abc"), "192.0.2.8"),
        (binary("2001:db8::8"), "2001:db8::8"),
        (binary("::ffff:192.0.2.9"), "192.0.2.9"),
        (b"PROXY UNKNOWN\r\n", "unknown"),
        (binary("192.0.2.8", command=0x20), "unknown"),
        (binary("192.0.2.8", family=0), "unknown"),
    ]
    for header, _ in headers:
        await ask(proxy, header, "POST", "X-Forwarded-For: 10.0.0.1")
    await proxy.enforce_timeouts()
    logged = [each.split()[0] for each in (scene.folder / "log").read_text().splitlines()]
    assert logged == [s["X-Forwarded-For"] for s in scene.origin.seen] == [c for _, c in headers]
    assert await proxy.metric("proxy_headers_total", result="accepted") == len(headers)


async def test_trust_and_purges_go_by_the_named_client(scene):
    proxy = await scene.proxy(config := f'{CONFIG}purge_from = ["127.0.0.1", "192.0.2.1"]')
    for header, status in (
        (line("192.0.2.1"), 200),
        (line("192.0.2.2"), 403),
        (b"PROXY UNKNOWN\r\n", 403),
    ):
        assert (await ask(proxy, header, "PURGE")).status == status
    await ask(proxy, line("198.51.100.5"), "POST", "X-Forwarded-For: 10.0.0.1")
    wire = await connect(scene, proxy, greeting=line("192.0.2.2"))
    await proxy.reload(config)
    await wire.get("/", "X-Forwarded-For: 10.0.0.1")
    told = [seen["X-Forwarded-For"] for seen in scene.origin.seen]
    assert told == ["10.0.0.1, 198.51.100.5", "192.0.2.2"]


@pytest.mark.parametrize("header", [line("127.0.0.1"), binary("127.0.0.1")], ids=["1", "2"])
async def test_nobody_else_is_believed(scene, header):
    proxy, off = await scene.proxy(CONFIG), await scene.proxy('trusted_proxies = ["127.0.0.1"]')
    for port, source, start in (
        (proxy.port, "127.0.0.2", b""),
        (proxy.port, "127.0.0.1", line("198.51.100.5")),  # a second header is the client's
        (off.port, "127.0.0.1", b""),
    ):
        async with await Client.open(port, local_addr=(source, 0)) as client:
            client.writer.write(start + header + REQUEST)
            assert (await client.response()).status == 400
    async with await proxy.connect(local_addr=("127.0.0.2", 0)) as client:
        await client.request("GET", "/")
    assert [seen["X-Forwarded-For"] for seen in scene.origin.seen] == ["127.0.0.2"]


async def test_a_trusted_proxy_must_send_a_sound_one_in_time(scene, caplog):
    proxy = await scene.proxy(f'{CONFIG}limits.header_timeout = "200ms"')
    broken = [
        (b"", b"does not begin with a PROXY header"),
        (b"PROXY " + b"x" * 200, b"longer than 107"),
        (line("192.0.2.256"), b"address"),
        (line("192.0.2.1").replace(b"TCP4", b"TCP6"), b"address"),
        (line("192.0.2.1").replace(b"5000", b"70000"), b"port"),
        (line("192.0.2.1").replace(b"\r", b""), b"malformed"),
        (binary("192.0.2.1", command=0x11), b"version"),
        (binary("192.0.2.1", family=0x21), b"addresses"),
        (binary("192.0.2.1", bytes(5000)), b"larger than 4096"),
    ]
    for header, cause in broken:
        answer = await proxy.raw(header + REQUEST)
        assert answer.startswith(b"HTTP/1.1 400") and cause in answer, header
    assert b"took too long" in await proxy.raw(b"PROXY TCP4")
    (await proxy.connect()).writer.close()  # a health check
    assert await proxy.metric("proxy_headers_total", result="malformed") == len(broken)
    assert await proxy.metric("proxy_headers_total") == len(broken) + 1
    assert caplog.text.count("refused a connection from the trusted proxy 127.0.0.1") == 1
    assert not scene.origin.seen


@pytest.mark.parametrize("header", [line("192.0.2.7"), binary("192.0.2.7")], ids=["1", "2"])
async def test_it_may_come_a_byte_at_a_time(scene, header):
    async with await (await scene.proxy(CONFIG)).connect() as client:
        for byte in header:
            client.writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        await client.request("GET", "/")
    assert scene.origin.seen[0]["X-Forwarded-For"] == "192.0.2.7"


@pytest.mark.parametrize("trusted", ["[]", '["unix"]'])
async def test_it_needs_somebody_to_trust(scene, trusted):
    with pytest.raises(InputError, match=r"proxy_protocol: .* trusted_proxies"):
        await scene.proxy(f"proxy_protocol = true\ntrusted_proxies = {trusted}")


async def test_curl_sends_it_before_tls_and_http2(scene):
    proxy = await scene.proxy(CONFIG + Authority(scene.folder).config())
    curl = program("curl"), "-sS", "--noproxy", "*", "--cacert", "ca.pem", "-w", " %{http_version}"
    url = f"https://127.0.0.1:{proxy.port}/"
    assert await run(scene, *curl, "--haproxy-protocol", url) == (0, "v1 2")
    assert (await run(scene, *curl, url))[0] != 0


async def test_behind_nginx(scene):
    """Its `stream` module, which some systems package apart."""
    proxy, port, binary = await scene.proxy(CONFIG), free_port(), program("nginx")
    built = (await run(scene, binary, "-V"))[1]
    module = "load_module /usr/lib/nginx/modules/ngx_stream_module.so;" * (
        "stream=dynamic" in built
    )
    (file := scene.folder / "nginx.conf").write_text(f"""
        {module} daemon off; master_process off; pid {scene.folder}/nginx.pid; events {{}}
        stream {{ server {{
            listen 127.0.0.1:{port}; proxy_pass 127.0.0.1:{proxy.port}; proxy_protocol on;
        }} }}
    """)
    command = binary, "-e", "stderr", "-c", file
    if (await run(scene, *command, "-t"))[0] and not os.environ.get("CI"):
        pytest.skip("nginx has no stream module")
    await Process.start(scene, *command)
    await until(lambda: listening(port))
    async with await Client.open(port, local_addr=("127.0.0.3", 0)) as client:
        await client.request("GET", "/")
    assert scene.origin.seen[0]["X-Forwarded-For"] == "127.0.0.3"
