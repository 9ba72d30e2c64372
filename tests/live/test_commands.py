"""The commands, as processes."""

import os
import signal

import pytest

from scene import until
from scene.processes import FRESHCACHE, Process, run, serve


async def test_sighup_reloads_and_sigterm_stops(scene):
    file = scene.config_file('policy = "lru"')
    proxy = await serve(scene, "--config", file)
    await proxy.get()
    file.write_text(scene.with_origin('policy = "palap"'))
    os.kill(proxy.process.pid, signal.SIGHUP)
    await until(lambda: proxy.metric("policy_info", policy="palap"))
    assert (await proxy.get()).hit
    assert await proxy.process.stop() == 0
    assert "Traceback" not in proxy.process.output


async def test_a_port_in_use_is_a_message(scene):
    port = (await scene.new_origin()).port
    code, output = await run(
        scene, *FRESHCACHE, "serve", "--origin", scene.origin.url, "--listen", port, "--admin", 0
    )
    assert (code, output) == (
        1,
        f"Error: listen: cannot listen on 127.0.0.1:{port}: Address already in use\n",
    )


async def test_the_demo_stops_by_itself(scene):
    code, output = await run(
        scene, *FRESHCACHE, "demo", "--duration", "1s", "--rate", "50", "--notify"
    )
    assert code == 0 and "hit ratio" in output and "Traceback" not in output
    assert all(int(line.split()[1]) > 20 for line in output.splitlines() if line.startswith("ttl"))


async def test_the_demo_stops_on_ctrl_c_and_leaves_nothing(scene):
    demo = await Process.start(scene, *FRESHCACHE, "demo", start_new_session=True)
    await demo.says("ttl=10: http")
    os.killpg(demo.pid, signal.SIGINT)
    assert await demo.child.wait() == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
