"""`freshcache notify` and `serve --capacity`."""

import asyncio

import pytest
from click.testing import CliRunner

from freshcache.cli import main
from scene import CACHED, reply
from scene.processes import free_port, serve


async def notify(*arguments):
    command = main.get_command(None, "notify")
    result = await asyncio.to_thread(CliRunner().invoke, command, arguments)
    return result.output + (str(result.exception) if result.exit_code == 1 else "")


async def test_notify_by_url_version_tag_and_prefix(scene):
    scene.origin.answer = lambda seen: reply(
        "x", CACHED, "X-Version: 5", f"Surrogate-Key: tag{seen.target}"
    )
    proxy = await scene.proxy('token = "sesame"')
    paths, admin = ("/a", "/b", "/c/1", "/d"), ("--admin", proxy.admin_url, "--token", "sesame")
    for path in paths:
        await proxy.get(path)
    await notify("/d", "--version", "5", *admin)
    said = await notify("/a", "--version", "6", "--tag", "tag/b", "--prefix", "/c/", *admin)
    assert said == "Notified; 3 copies matched.\n"
    assert [(await proxy.get(path)).hit for path in paths] == [False, False, False, True]
    assert "\nNote: " in await notify("/c/*", *admin)
    assert "refused: send the token" in await notify("/a", *admin[:2])
    assert "refused: 'a' is neither a path" in await notify("a", *admin)
    assert "is not a freshcache admin port" in await notify("/a", "--admin", str(proxy.port))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "name a URL"),
        (("--tag", "a", "--version", "1"), "--version belongs to a URL"),
        (("/a",), "cannot reach the admin port"),
    ],
)
async def test_notify_names_what_is_wrong(arguments, message):
    assert message in await notify(*arguments, "--admin", f"127.0.0.1:{free_port()}")


async def test_the_capacity_flag_beats_the_file(scene):
    file = scene.config_file('capacity = "1GB"')
    proxy = await serve(scene, "--config", file, "--capacity", "64MiB")
    assert await proxy.metric("capacity_bytes") == 64 * 2**20
