"""The proxy on a Unix socket."""

import asyncio
import os
import signal
import socket
import stat
import tempfile
from pathlib import Path

import pytest

from freshcache.errors import InputError
from scene import Client, until
from scene.processes import FRESHCACHE, Process, program, run
from scene.servers import nginx
from scene.tls import Authority


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:  # pytest's own may be too long for a socket
        yield Path(folder) / "proxy.sock"


async def ask(path, method="GET", *headers, before=b""):
    async with Client() as client:
        client.reader, client.writer = await asyncio.open_unix_connection(str(path))
        client.leftover = b""
        client.writer.write(before)
        return await client.request(method, "/", *headers)


async def test_it_serves_and_leaves_no_file(scene, path):
    proxy = await scene.proxy(listen=f"unix:{path}")
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    assert [(await ask(path)).hit for _ in range(2)] == [False, True]
    curl = program("curl"), "-sS", "--noproxy", "*", "--unix-socket", path
    assert await run(scene, *curl, "--http2-prior-knowledge", "http://site.test/") == (0, "v1")
    assert await run(scene, *curl, "-0", "-H", "Host:", "http://site.test/") == (0, "v2")
    await proxy.stop()
    assert not path.exists()


async def test_with_tls_and_another_mode(scene, path):
    await scene.proxy(
        Authority(scene.folder).config() + 'socket_mode = "600"', listen=f"unix:{path}"
    )
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    curl = program("curl"), "-sS", "--noproxy", "*", "--unix-socket", path, "--cacert", "ca.pem"
    assert await run(scene, *curl, "https://127.0.0.1/") == (0, "v1")


async def test_only_a_stale_socket_is_replaced(scene, path):
    path.write_text("precious")
    with pytest.raises(InputError, match="is not a socket"):
        await scene.proxy(listen=f"unix:{path}")
    assert path.read_text() == "precious"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    await scene.proxy(listen=f"unix:{path}")
    with pytest.raises(InputError, match=f"listen: cannot listen on unix:{path}: another process"):
        await scene.proxy(listen=f"unix:{path}")
    assert (await ask(path)).status == 200


@pytest.mark.parametrize(
    ("config", "listen", "message"),
    [
        ("", "unix:relative.sock", "absolute path"),
        ("", "unix:{}/missing/a.sock", "No such file"),
        ('socket_mode = "rw"', "unix:{}", "octal digits"),
        ('proxy_protocol = true\ntrusted_proxies = ["::1"]', "unix:{}", 'add "unix"'),
        ('access_log = "/"', "unix:{}", "access_log"),
    ],
)
async def test_a_start_that_fails_says_why_and_leaves_no_file(scene, path, config, listen, message):
    with pytest.raises(InputError, match=message):
        await scene.proxy(config, listen=listen.format(path))
    assert not path.exists()


@pytest.mark.parametrize(("trusted", "told"), [("127.0.0.1", "unix"), ("unix", "10.0.0.1, unix")])
async def test_its_clients_are_believed_only_on_request(scene, path, trusted, told):
    await scene.proxy(f'trusted_proxies = ["{trusted}"]', listen=f"unix:{path}")
    await ask(path, "GET", "X-Forwarded-For: 10.0.0.1")
    assert scene.origin.seen[0]["X-Forwarded-For"] == told


async def test_a_purge_through_a_front_that_adds_no_header_needs_the_token(scene, path):
    config = 'token = "sesame"\ntrusted_proxies = ["unix"]\npurge_from = ["0.0.0.0/0", "::/0"]'
    await scene.proxy(config, listen=f"unix:{path}")
    front = await nginx(scene, directives=f"location / {{ proxy_pass http://unix:{path}; }}")
    for headers, status in (({}, 403), ({"Authorization": "Bearer sesame"}, 200)):
        async with scene.session.request("PURGE", front, headers=headers) as response:
            assert response.status == status


async def test_a_proxy_header_names_the_client(scene, path):
    await scene.proxy('proxy_protocol = true\ntrusted_proxies = ["unix"]', listen=f"unix:{path}")
    await ask(path, before=b"PROXY TCP4 192.0.2.7 192.0.2.1 5 80\r\n")
    assert scene.origin.seen[0]["X-Forwarded-For"] == "192.0.2.7"


@pytest.mark.slow
async def test_two_workers_share_it_and_it_outlives_one(scene, path):
    flags = "--origin", scene.origin.url, "--listen", f"unix:{path}", "--admin", "127.0.0.1:0"
    process = await Process.start(scene, *FRESHCACHE, "serve", *flags, "--workers", 2)
    await process.says("admin on")
    pids = [int((await process.says(rf"worker {n} is process (\d+)"))[1]) for n in (0, 1)]
    for pid in pids:  # each serves while the other cannot
        os.kill(pid, signal.SIGSTOP)
        try:
            assert (await ask(path)).status == 200
        finally:
            os.kill(pid, signal.SIGCONT)
    os.kill(pids[0], signal.SIGKILL)
    await until(lambda: process.output.count("worker 0 is process") == 2)
    assert (await ask(path)).status == 200
    await process.stop()
    assert not path.exists()
