"""Logs that real servers write, for files that do not change and for one that does."""

import asyncio
import os
import random
import shutil
import tempfile
from pathlib import Path

import pytest

from freshcache.replay import replay
from scene import until
from scene.processes import Process, free_port, listening, program
from scene.servers import nginx

pytestmark = pytest.mark.slow
WORDS = ["cache", "origin", "page", "reader", "stale", "fresh", "the", "of", "a", "update"]
LENGTHS = {
    "tiny.html": 8,
    "small.html": 90,
    "café.html": 2000,
    "a b.html": 9000,
    "big.html": 90_000,
}
URLS = ["/tiny.html", "/small.html", "/caf%C3%A9.html", "/a%20b.html?x=1", "/big.html"]
NGINX_FORMAT = (
    '$remote_addr [$time_iso8601] $host "$request" $status $body_bytes_sent '
    "$sent_http_etag $sent_http_last_modified $gzip_ratio $request_time"
)
APACHE_FORMAT = r"%{%F %T}t %{Host}i %m \"%U%q\" %>s %B \"%{ETag}o\" %D"
VARNISH_FORMAT = (
    "%{sec}t %{Host}i %m %U%q %s %b %{ETag}o %{Varnish:handling}x %{Varnish:time_firstbyte}x"
)


@pytest.fixture
def root():
    """A folder that servers can read after they have given up being root."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        for name, words in LENGTHS.items():
            text = " ".join(random.Random(words).choices(WORDS, k=words))
            Path(folder, name).write_text(text)
            os.utime(Path(folder, name), (1e9, 1e9))
        yield Path(folder)


async def visit(port, rounds=12):
    """Clients with and without gzip, on HTTP/1.0 and 1.1. Returns how many requests they made."""
    rng = random.Random(rounds)
    for url in URLS * rounds:
        coding, protocol = rng.choice(["gzip", "gzip, br", "identity"]), rng.choice("0111")
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        head = f"GET {url} HTTP/1.{protocol}\r\nHost: site.test\r\nAccept-Encoding: {coding}"
        writer.write(f"{head}\r\nConnection: close\r\n\r\n".encode())
        assert b" 200 " in (await reader.read())[:20]
        writer.close()
    return len(URLS) * rounds


async def check(root, port, name, logs):
    """`logs` has each file with its format. An edit shows only after the first visits."""

    async def read(count):
        for file in logs:
            await until(lambda file=file: file.exists() and file.read_text().count("GET") >= count)
        reports = [
            replay(file, format=form, policies="lru").as_dict() for file, form in logs.items()
        ]
        assert name in reports[0]["formats"][0]
        assert {(r["requests"], r["keys"], r["unreadable_lines"]) for r in reports} == {
            (count, 5, 0)
        }
        return [report["updates"] for report in reports]

    count = await visit(port)
    assert await read(count) == [0] * len(logs)
    with (root / "a b.html").open("a") as page:
        page.write(random.Random(0).randbytes(300).hex())
    assert await read(count + await visit(port, 8)) == [1] * len(logs)


async def origin(scene, root, directives=""):
    url = await nginx(
        scene, directives=f"location / {{ root {root}; expires off; }} gzip on; {directives}"
    )
    return int(url.rpartition(":")[2])


async def start(scene, port, *command, **options):
    await Process.start(scene, *command, **options)
    await until(lambda: listening(port), 30)


async def test_nginx(scene, root):
    port, stock, own, as_json = free_port(), root / "stock", root / "own", root / "json"
    fields = (
        "time_iso8601",
        "request_method",
        "request_uri",
        "status",
        "body_bytes_sent",
        "sent_http_etag",
    )
    (config := root / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {root}/pid; events {{}}
        http {{
            {"".join(f"{kind}_temp_path {root}/t;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))}
            log_format own '{NGINX_FORMAT}';
            log_format json escape=json '{{{",".join(f'"{name}":"${name}"' for name in fields)}}}';
            access_log {stock}; access_log {own} own; access_log {as_json} json;
            gzip on; gzip_http_version 1.0;
            server {{ listen 127.0.0.1:{port}; root {root}; }}
        }}
    """)
    await start(scene, port, program("nginx"), "-e", "stderr", "-c", config)
    await check(root, port, "Combined", {stock: None, own: NGINX_FORMAT, as_json: None})


async def test_varnishncsa(scene, root):
    port, backend, state = free_port(), await origin(scene, root), root / "varnish"
    options = "-F", "-j", "none", "-n", state, "-T", "none", "-t", "0", "-s", "malloc,16m"
    await start(
        scene,
        port,
        program("varnishd"),
        *options,
        "-a",
        f"127.0.0.1:{port}",
        "-b",
        f"127.0.0.1:{backend}",
    )
    logs = {root / "stock": None, root / "own": VARNISH_FORMAT}
    for file, form in logs.items():
        await Process.start(
            scene, program("varnishncsa"), "-n", state, "-w", file, *["-F", form] * bool(form)
        )
    for _ in range(300):  # it logs only what comes after it has attached
        async with scene.session.head(f"http://127.0.0.1:{port}/"):
            if all(file.exists() and file.read_text() for file in logs):
                break
        await asyncio.sleep(0.05)
    await check(root, port, "varnishncsa", logs)


async def test_apache(scene, root):
    port, modules = free_port(), ("mpm_event", "authz_core", "deflate")
    (config := root / "apache.conf").write_text(
        "".join(f"LoadModule {m}_module /usr/lib/apache2/modules/mod_{m}.so\n" for m in modules)
        + rf"""
        ServerRoot {root}
        DocumentRoot {root}
        DefaultRuntimeDir {root}
        PidFile pid
        ErrorLog errors
        ServerName site.test
        Listen 127.0.0.1:{port}
        User nobody
        Group nogroup
        SetOutputFilter DEFLATE
        CustomLog stock "%v:%p %h %l %u %t \"%r\" %>s %O \"%{{Referer}}i\" \"%{{User-Agent}}i\""
        CustomLog own "{APACHE_FORMAT}"
        """
    )
    await start(scene, port, program("apache2"), "-X", "-f", config, start_new_session=True)
    await check(
        root, port, "Apache with virtual hosts", {root / "stock": None, root / "own": APACHE_FORMAT}
    )


@pytest.mark.parametrize("form", ["json", "console"])
async def test_caddy(scene, root, form):
    port = free_port()
    (config := root / "Caddyfile").write_text(
        f"{{\nadmin off\n}}\nhttp://:{port} {{\nbind 127.0.0.1\nroot * {root}\nfile_server\nencode gzip\n"
        f"log {{\noutput file {root}/log\nformat {form}\n}}\n}}\n"
    )
    homes = {"XDG_CONFIG_HOME": str(root), "XDG_DATA_HOME": str(root)}
    await start(scene, port, program("caddy"), "run", "--config", config, env=os.environ | homes)
    await check(root, port, "Caddy", {root / "log": None})


async def test_haproxy(scene, root):
    port, backend = free_port(), await origin(scene, root)
    (config := root / "haproxy.cfg").write_text(f"""
        global
            maxconn 50
        listen web
            mode http
            log stdout format rfc3164 local0
            option httplog
            capture request header Host len 64
            timeout client 5s
            timeout server 5s
            timeout connect 5s
            bind 127.0.0.1:{port}
            server one 127.0.0.1:{backend}\n""")
    haproxy = await Process.start(scene, program("haproxy"), "-db", "-f", config)
    await until(lambda: listening(port))
    await check(root, port, "HAProxy, through", {haproxy.file: None})


@pytest.mark.skipif(not shutil.which("traefik"), reason="traefik is not installed")
@pytest.mark.parametrize(
    ("form", "fields"), [("common", "drop"), ("json", "drop"), ("json", "keep")]
)
async def test_traefik(scene, root, form, fields):
    port, backend = free_port(), await origin(scene, root)
    (routes := root / "routes.toml").write_text(f"""
        http.routers.site = {{ rule = "PathPrefix(`/`)", service = "site", middlewares = ["gzip"] }}
        http.middlewares.gzip.compress = {{}}
        http.services.site.loadBalancer.servers = [{{ url = "http://127.0.0.1:{backend}" }}]\n""")
    traefik = await Process.start(
        scene,
        "traefik",
        "--global.checkNewVersion=false",
        "--global.sendAnonymousUsage=false",
        f"--entryPoints.web.address=127.0.0.1:{port}",
        f"--providers.file.filename={routes}",
        f"--accessLog.format={form}",
        f"--accessLog.fields.headers.defaultMode={fields}",
        "--log.level=INFO",
    )
    await until(lambda: listening(port), 30)
    async with asyncio.timeout(30):  # it listens before it has read its routes
        while not (await scene.session.head(f"http://127.0.0.1:{port}/tiny.html")).ok:
            await asyncio.sleep(0.05)
    await check(root, port, "Traefik", {traefik.file: None})
