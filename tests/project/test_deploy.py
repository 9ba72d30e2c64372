"""What can be checked of deploy/ without a container engine."""

import json
import re
import shutil

import pytest
import yaml

from freshcache.config.load import Source
from freshcache.proxy.admin.catalog import BY_NAME
from scene import until
from scene.processes import FRESHCACHE, ROOT, Process, program, run
from scene.servers import prometheus

DEPLOY = ROOT / "deploy"


def queries():
    alerts = [
        rule["expr"]
        for rule in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0][
            "rules"
        ]
    ]
    panels = json.loads((DEPLOY / "grafana/freshcache.json").read_text())["panels"]
    drawn = [target["expr"] for panel in panels for target in panel["targets"]]
    return alerts, [
        expr.replace("$instance", ".*").replace("$__rate_interval", "1m") for expr in drawn
    ]


async def test_promtool_accepts_the_config_and_the_alerts_fire_as_their_tests_say(scene):
    for arguments in (
        ("check", "config", "--syntax-only", "prometheus.yml"),
        ("test", "rules", "alerts_test.yml"),
    ):
        code, output = await run(scene, program("promtool"), *arguments, cwd=DEPLOY / "prometheus")
        assert code == 0, output


@pytest.mark.slow
async def test_every_query_runs_against_a_prometheus_that_scrapes_the_demo(scene):
    demo = await Process.start(
        scene,
        *FRESHCACHE,
        "demo",
        "--policy",
        "adaptive",
        "--nodes",
        2,
        "--notify",
        "--rate",
        100,
        "--duration",
        100,
    )
    query = await prometheus(scene, [(await demo.says(r"adaptive: http://(\S+)/"))[1]])
    alerts, drawn = queries()
    for expression in drawn:
        await until(lambda e=expression: query(e), 40)
    for expression in alerts:
        await query(expression)
    named = {
        name.removesuffix("_bucket")
        for name in re.findall(r"freshcache_(\w+)", " ".join(alerts + drawn))
    }
    assert named <= BY_NAME.keys()


def test_compose_and_the_dockerfile_name_what_exists():
    compose = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
    mounts = [
        v.split(":")[0]
        for service in compose["services"].values()
        for v in service.get("volumes", [])
    ]
    assert all(name in compose["volumes"] or (DEPLOY / name).exists() for name in mounts)
    environment = {"FRESHCACHE_TOKEN": "x", "FRESHCACHE_BUS": "redis://:x@valkey:6379"}
    assert environment.keys() == compose["services"]["proxy1"]["environment"].keys()
    assert (
        Source(DEPLOY / "freshcache.toml").load(environment).config.origin == "http://origin:9000"
    )
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copied = [
        name
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE)
        for name in line.split()
    ]
    assert (
        len(copied) == 6
        and all((ROOT / name).exists() for name in copied)
        and "\nUSER 10001\n" in dockerfile
    )


async def test_systemd_accepts_the_unit(scene):
    unit = scene.folder / "freshcache.service"
    text = (DEPLOY / unit.name).read_text().replace("/opt/freshcache/bin/freshcache", FRESHCACHE[0])
    unit.write_text(text.replace("/bin/kill", shutil.which("true")))
    assert await run(scene, program("systemd-analyze"), "verify", unit) == (0, "")
