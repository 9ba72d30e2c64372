"""Several servers as one origin."""

import asyncio
import json
import random
import socket
from collections import Counter

import pytest

from freshcache.config.load import Source
from freshcache.errors import InputError
from scene import head, reply, until
from scene.processes import Process, free_port, listening, program

PRIVATE = "Cache-Control: private"


async def pool(scene, count=3, backups=0, more=""):
    servers = [await scene.new_origin() for _ in range(count + backups)]
    for number, server in enumerate(servers):
        server.answer = reply(str(number), PRIVATE)
    urls = [server.url for server in servers]
    config = f"origin = {json.dumps(urls[:count])}\nbackup = {json.dumps(urls[count:])}\n{more}"
    return await scene.proxy(config), servers


async def answers(proxy, count, method="GET"):
    async with await proxy.connect() as client:
        responses = [await client.request(method, "/") for _ in range(count)]
    return Counter(each.body.decode() if each.status == 200 else each.status for each in responses)


async def checked(proxy):
    await proxy.worker.housekeep()
    for each in proxy.worker.pools:
        await each.settled()


async def test_requests_go_to_the_server_with_the_fewest_outstanding(scene):
    proxy, (slow, *_) = await pool(scene)
    assert await answers(proxy, 6) == {"0": 2, "1": 2, "2": 2}
    slow.gate.clear()
    waiting = asyncio.gather(*(proxy.request("POST", "/") for _ in range(3)))
    await until(lambda: slow.open_now)
    assert (await answers(proxy, 10)).keys() == {"1", "2"}
    assert await proxy.metric("server_outstanding", server=slow.url) == slow.open_now
    slow.gate.set()
    await waiting


async def cut_short(seen):
    yield head("Content-Length: 100") + b"half"
    yield None


@pytest.mark.parametrize(
    "fault",
    [None, b"nonsense\r\n\r\n", reply("", status=503), cut_short],
    ids=["closes", "babbles", "503", "cuts"],
)
async def test_a_safe_request_fails_over_and_the_server_is_left_out_until_it_is_back(scene, fault):
    proxy, (bad, _) = await pool(scene, 2, more='health.slow_start = "0s"')
    bad.answer = fault
    assert await answers(proxy, 20) == {"1": 20}
    assert bad.count == 3 == await proxy.metric("failovers_total")
    assert await proxy.metric("server_down", server=bad.url) == 1
    scene.clock.advance(6)
    assert await answers(proxy, 10) == {"1": 10} and bad.count == 4
    bad.answer = reply("0", PRIVATE)
    scene.clock.advance(6)
    assert (await answers(proxy, 11))["0"] >= 5


async def test_an_unsafe_request_is_never_repeated_but_avoids_a_server_that_refuses_connections(
    scene,
):
    proxy, (bad, good) = await pool(scene, 2, more="health.failures = 100")
    bad.answer = None
    assert await answers(proxy, 4, "POST") == {"1": 2, 502: 2}
    assert bad.count + good.count == 4
    await bad.stop()
    for size in (10, 600_000) * 2:
        assert (await proxy.request("POST", "/", body=bytes(size))).status == 200
        assert len(good.seen[-1].body) == size


async def test_a_request_that_kills_its_server_reaches_only_three(scene):
    proxy, servers = await pool(scene, 5)
    for server in servers:
        server.answer = None
    assert (await proxy.get()).status == 502 and sum(server.count for server in servers) == 3


async def test_a_server_that_hangs_is_given_up_for_another(scene):
    proxy, (hung, _) = await pool(scene, 2, more='limits.origin_timeout = "300ms"')
    hung.gate.clear()
    assert await answers(proxy, 2) == {"1": 2} and hung.count


async def test_a_backup_serves_only_while_all_others_are_down(scene):
    proxy, (first, second, _) = await pool(scene, 2, backups=1, more='health.slow_start = "0s"')
    await first.stop()
    assert await answers(proxy, 8) == {"1": 8}
    second.answer = None
    assert await answers(proxy, 8) == {"2": 8}
    second.answer = reply("1", PRIVATE)
    scene.clock.advance(6)
    await answers(proxy, 2)
    assert await answers(proxy, 4) == {"1": 4}


async def test_checks_leave_out_a_server_and_it_comes_back_slowly(scene, monkeypatch):
    monkeypatch.setattr(random, "random", random.Random(0).random)
    proxy, (sick, _) = await pool(
        scene, 2, more='health = { path = "/ok", failures = 2, slow_start = "100s" }'
    )
    sick.answer = lambda seen: reply("0", PRIVATE, status=500 if seen.target == "/ok" else 200)
    for _ in range(2):
        scene.clock.advance(5)
        await checked(proxy)
    scene.clock.advance(60)
    assert await answers(proxy, 10) == {"1": 10}
    sick.answer = reply("0", PRIVATE)
    await checked(proxy)
    scene.clock.advance(20)
    assert 20 <= (await answers(proxy, 300))["0"] <= 40  # a fifth of its half
    scene.clock.advance(80)
    assert await answers(proxy, 10) == {"0": 5, "1": 5}


async def test_a_check_that_gets_no_answer_fails(scene):
    proxy, (hung, _) = await pool(
        scene, 2, more='health = { path = "/ok", failures = 1, interval = "1s" }'
    )
    hung.gate.clear()
    await checked(proxy)
    assert (
        await proxy.metric("server_down") == 1 == await proxy.metric("server_down", server=hung.url)
    )


async def test_every_address_of_a_name_is_used_and_looked_up_again(scene, monkeypatch):
    addresses, port = ["127.0.0.1", "127.0.0.2"], scene.origin.port
    for address in ("127.0.0.2", "127.0.0.3"):
        server = await asyncio.start_server(scene.origin._serve, address, port)
        scene.stack.callback(server.close)

    async def look_up(host, *_, **__):
        found = addresses if host == "app.test" else [host]
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (each, port)) for each in found]

    monkeypatch.setattr(type(asyncio.get_running_loop()), "getaddrinfo", staticmethod(look_up))
    scene.origin.answer = lambda seen: reply(seen.writer.get_extra_info("sockname")[0], PRIVATE)
    proxy = await scene.proxy(f'origin = "http://app.test:{port}"')
    await checked(proxy)
    assert await answers(proxy, 6) == dict.fromkeys(addresses, 3)
    addresses[0] = "127.0.0.3"
    scene.clock.advance(31)
    await checked(proxy)
    assert await answers(proxy, 6) == dict.fromkeys(addresses, 3)


async def test_a_unix_socket_is_an_origin(scene, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "App.sock"
    proxy = await scene.proxy(f'origin = "unix:{path}"')
    assert (await proxy.get()).status == 502
    scene.stack.callback((await asyncio.start_unix_server(scene.origin._serve, path)).close)
    assert (await proxy.request("POST", "/form", body=b"a")).status == 200
    assert [(await proxy.get()).hit for _ in range(2)] == [False, True]
    assert scene.origin.seen[0]["Host"] == "site.test"


async def test_copies_stay_when_a_server_joins(scene):
    proxy, other = await scene.proxy(), await scene.new_origin()
    await proxy.get()
    await proxy.reload(f'origin = ["{scene.origin.url}", "{other.url}"]')
    assert (await proxy.get()).hit


@pytest.mark.parametrize(
    ("origin", "cause"),
    [
        ([], "needs a server"),
        ("unix:app.sock", "absolute path"),
        (["http://a", 5], "list of them"),
        ("unix:/" + "a" * 200, "107 bytes"),
    ],
)
def test_a_bad_origin_is_refused(origin, cause):
    with pytest.raises(InputError, match=cause):
        Source(flags={"origin": origin}).load({})


@pytest.mark.slow
async def test_killing_and_restoring_one_nginx_of_three_fails_no_get(scene):
    (scene.folder / "page").write_bytes(page := random.Random(0).randbytes(100_000))
    ports = [free_port() for _ in range(3)]

    async def start(port):
        temporary = "".join(
            f"{kind}_temp_path t;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (config := scene.folder / f"{port}.conf").write_text(
            f"daemon off; master_process off; pid {port}.pid; events {{}} http {{ access_log off; {temporary} "
            f"server {{ listen 127.0.0.1:{port}; root .; add_header Cache-Control private; }} }}"
        )
        process = await Process.start(
            scene, program("nginx"), "-e", "stderr", "-p", scene.folder, "-c", config
        )
        await until(lambda: listening(port))
        return process

    victim, *_ = [await start(port) for port in ports]
    urls, done, served = [f"http://127.0.0.1:{port}" for port in ports], False, Counter()
    proxy = await scene.proxy(f'origin = {json.dumps(urls)}\nhealth.slow_start = "0s"')

    async def read():
        async with await proxy.connect() as client:
            while not done:
                response = await client.request("GET", "/page")
                served[response.status, response.body == page] += 1

    async def the_victim_is(down):
        return await proxy.metric("server_down", server=urls[0]) == down

    readers = asyncio.gather(*(read() for _ in range(16)))
    for round in range(1, 4):
        await until(lambda round=round: served.total() > 300 * round)
        await victim.kill()
        await until(lambda: the_victim_is(1))
        victim = await start(ports[0])
        scene.clock.advance(6)
        await until(lambda: the_victim_is(0))
    done = True
    await readers
    assert served.keys() == {(200, True)}
