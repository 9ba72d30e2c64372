"""Real Sentinels: their logins, their majority, and TLS."""

import pytest

from scene import until
from scene.fleet import Valkey, pair, purge_arrives, sentinel, shows, tls_front
from scene.tls import Authority


@pytest.mark.parametrize(
    ("config", "login"),
    [
        ("requirepass hush", "sentinel_password=hush"),
        (
            "user default off\nuser watcher on >hush +sentinel|master +sentinel|get-master-addr-by-name",
            "sentinel_username=watcher&sentinel_password=hush",
        ),
    ],
    ids=["password", "user"],
)
async def test_sentinels_have_a_login_of_their_own(scene, caplog, config, login):
    watcher = await sentinel(scene, (await Valkey.start(scene)).port, config)
    url = f"redis+sentinel://:sesame@127.0.0.1:{watcher.port}/main/1"
    await purge_arrives(*await pair(scene, f"{url}?{login}"))
    assert "no bus" not in caplog.text
    refused = await scene.proxy(f'bus = "{url}?{login}ed"\nbus_timeout = 1')
    assert await refused.metric("bus_up") == 0
    assert "password" in caplog.text and "hush" not in caplog.text


async def test_a_node_has_a_bus_while_most_sentinels_answer(scene, caplog):
    bus = await Valkey.start(scene)
    watchers = [await sentinel(scene, bus.port) for _ in range(3)]
    hosts = ",".join(f"127.0.0.1:{each.port}" for each in watchers)
    await watchers[0].kill()
    first, second = await pair(scene, f"redis+sentinel://:sesame@{hosts}/main")
    await purge_arrives(first, second)
    await watchers[1].kill()
    await shows(first, "bus_up", 0)
    assert "too few Sentinels" in caplog.text
    assert not (await first.purge(urls=["/kept"]))["delivered"]
    await sentinel(scene, bus.port, port=watchers[0].port)

    async def sent():
        return "/kept" in str(await bus.client.xrange("freshcache:0:events"))

    await until(sent)


async def test_tls_to_the_sentinels_and_to_the_server_that_they_name(scene, caplog):
    authority = Authority(scene.folder)
    context = authority.serving("127.0.0.1")
    primary = await tls_front(scene, (await Valkey.start(scene)).port, context)
    port = await tls_front(scene, (await sentinel(scene, primary)).port, context)
    url = f"rediss+sentinel://:sesame@127.0.0.1:{port}/main?ssl_ca_certs="
    await purge_arrives(*await pair(scene, f"{url}{authority.file}"))
    other = Authority(scene.folder, "other")
    refused = await scene.proxy(f'bus = "{url}{other.file}"\nbus_timeout = 1')
    assert await refused.metric("bus_up") == 0 and "certificate" in caplog.text
