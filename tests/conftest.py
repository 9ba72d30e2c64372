import contextlib

import pytest
import uvloop
from hypothesis import HealthCheck, settings

from scene import Scene

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=150,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
async def scene(tmp_path, caplog):
    async with contextlib.AsyncExitStack() as stack:
        yield await Scene.open(stack, tmp_path)
    logged = caplog.get_records("call") + caplog.get_records("teardown")
    assert not [r for r in logged if r.name == "asyncio" or "internal error" in r.getMessage()]
