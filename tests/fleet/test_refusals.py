"""A bus that answers but does not work, and one that moves."""

import asyncio
import contextlib
import os
import signal

import pytest
import redis

from freshcache.errors import InputError
from freshcache.proxy.fleet import redis_url
from scene import until
from scene.fleet import Valkey, joined, pair, purge_arrives, purged, sentinel, shows
from scene.processes import free_port

FAULTS = {
    "full": ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
    "few replicas": (
        "CONFIG SET min-replicas-to-write 1",
        "CONFIG SET min-replicas-to-write 0",
        "good replicas",
    ),
    "demoted": ("REPLICAOF 127.0.0.1 {port}", "REPLICAOF NO ONE", "read only replica"),
    "no xadd": ("ACL SETUSER default -xadd", "ACL SETUSER default +xadd", "xadd"),
    "no scripts": ("ACL SETUSER default -@scripting", "ACL SETUSER default +@all", "eval"),
    "wrong type": ("SET freshcache:0:events x", "DEL freshcache:0:events", "wrong kind"),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
async def test_every_node_notices_refused_writes_before_any_purge(scene, caplog, fault):
    cause, cure, reason = FAULTS[fault]
    bus = await Valkey.start(scene)
    first, second = proxies = await pair(scene, bus.url)
    await second.get()
    assert (await second.get()).hit
    await bus.client.execute_command(*cause.format(port=free_port()).split())
    for proxy in proxies:
        await shows(proxy, "bus_up", 0)
    assert reason in caplog.text and "sesame" not in caplog.text

    async def distrusted():
        return not (await second.get()).hit

    await until(distrusted, 3)
    assert not (await first.purge(urls=["/"]))["delivered"]
    await bus.client.execute_command(*cure.split())
    await until(lambda: purged(second))
    for proxy in proxies:
        await shows(proxy, "bus_up", 1)


async def test_a_post_does_not_wait_for_a_frozen_bus(scene):
    bus = await Valkey.start(scene)
    first, _ = await pair(scene, bus.url, timeout=600)
    os.kill(bus.process.pid, signal.SIGSTOP)
    try:
        assert (await asyncio.wait_for(first.request("POST", "/", body=b"x"), 10)).status == 200
    finally:
        os.kill(bus.process.pid, signal.SIGCONT)


async def test_options_meant_for_other_clients_are_ignored(scene):
    bus = await Valkey.start(scene)
    proxies = await pair(scene, f"{bus.url}?protocol=3&decode_responses=true&socket_timeout=0.001")
    await purge_arrives(*proxies)


@pytest.mark.slow
async def test_missing_channel_rights_are_named_and_purges_work(scene, caplog):
    bus = await Valkey.start(scene)
    await bus.client.execute_command("ACL", "SETUSER", "default", "resetchannels")
    await purge_arrives(*await pair(scene, bus.url))
    await until(lambda: "hear other nodes" in caplog.text and "channel" in caplog.text)


async def test_a_cluster_is_refused_by_name(scene, caplog):
    bus = await Valkey.start(scene, "--cluster-enabled", "yes", "--cluster-port", free_port())
    proxy, _ = await pair(scene, bus.url)
    assert "Cluster is not supported" in caplog.text and await proxy.metric("bus_up") == 0


@pytest.mark.slow
async def test_damaged_messages_do_not_end_hearing(scene):
    bus = await Valkey.start(scene)
    proxy = await scene.proxy(f'bus = "{bus.url}"', real_time=True)
    await until(lambda: bus.client.pubsub_channels())
    damaged = [b"", b"\x01", b"\x01\xc1", b"\x01\x81\xa1x" + b"\x91" * 100_000]
    for data in damaged:
        await bus.client.publish("freshcache:0:messages", b"12345678" + data)
    await joined([proxy, await scene.proxy(f'bus = "{bus.url}"', real_time=True)])
    assert proxy.worker.member.invalid_messages == len(damaged)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis://:sesame@localhost?colour=sesame", "colour"),
        ("redis://:12/sesame@localhost", "%2F"),
        ("redis://localhost:sesame", "port"),
        ("redis+sentinel://:sesame@localhost", "service"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        redis_url.parse(url)
    assert "sesame" not in str(caught.value)


@pytest.mark.slow
async def test_a_purge_that_only_the_old_primary_took_survives_a_failover(scene):
    old = await Valkey.start(scene, "--repl-diskless-sync-delay", 0)
    new = await Valkey.start(scene, "--replicaof", "127.0.0.1", old.port, "--masterauth", "sesame")

    async def replicates():
        return (await new.client.info("replication"))["master_link_status"] == "up"

    await until(replicates)
    watcher = await sentinel(scene, old.port, "sentinel down-after-milliseconds main 1000")
    await watcher.says(r"\+slave")
    first, second = await pair(scene, f"redis+sentinel://:sesame@127.0.0.1:{watcher.port}/main")
    await purge_arrives(first, second)

    await new.client.config_set("masterauth", "other")
    await old.client.client_kill_filter(_type="replica")
    assert (await first.purge(urls=["/unreplicated"]))["delivered"]

    async def on_new():
        with contextlib.suppress(redis.ConnectionError):  # the promotion drops every client
            return "/unreplicated" in str(await new.client.xrange("freshcache:0:events"))

    assert await on_new() is False
    await old.process.kill()
    await until(on_new, 40)
    await until(lambda: second.metric("bus_gaps_total"))
    await until(lambda: first.metric("bus_gaps_total"))
    await purge_arrives(first, second)
