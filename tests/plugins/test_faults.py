"""What an author is told of a method that fails or is slow, and which requests a policy sees."""

import itertools
from importlib.metadata import version

import pytest

import freshcache
from freshcache import Lifetime, Policy
from freshcache.engine import faults
from freshcache.testing import simulate

TWO_KEYS = [(0, "get", "a", 1), (1, "get", "b", 1), (2, "get", "a", 1)]


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("lifetime", 'return Lifetime("5m")', "Lifetime.fresh must be a number of seconds, 0 or more"),
        ("lifetime", 'return Lifetime(1, "5m")', "not the text '5m'; write 300"),
        ("lifetime", "return Lifetime(1, refresh=-2)", "Lifetime.refresh must be a number of sec"),
        ("lifetime", "return 30", "such as Lifetime(30) in seconds"),
        ("lifetime", "return Lifetime(item.ttl)", "AttributeError"),
        ("admit", 'return "yes"', "it must return True or False"),
        ("priority", "return None", "it must return a number"),
        ("on_unstored", "raise KeyError(item)", "KeyError: 'a'"),
    ],
)  # fmt: skip
def test_an_error_names_the_plugin_the_line_and_the_field(write, caplog, method, body, message):
    write(f"class Mine(Policy):\n    def {method}(self, item):\n        {body}")
    with pytest.raises(AssertionError) as caught:
        simulate("mine.py:Mine", TWO_KEYS, max_items=1)
    for text in (str(caught.value), caplog.text):
        assert f"policy mine.py:Mine failed in {method} (mine.py, line 4)" in text
        assert message in text


async def test_a_failing_estimator_is_named_and_the_proxy_goes_on(scene, write, caplog):
    write("""
        class Mine(UpdateEstimator):
            def observe(self, slot, elapsed, updates, modified_ago): ...
            def rate(self, slot):
                return "often"
    """)
    proxy = await scene.proxy('max_staleness = 60\nestimators.update = "mine.py:Mine"')
    assert (await proxy.get()).status == 200
    assert "update estimator mine.py:Mine failed in rate (mine.py, line 5)" in caplog.text
    assert await proxy.metric("plugin_errors_total", hook="estimator") > 0
    assert proxy.worker.engine.faults.hopeless()


@pytest.mark.parametrize(("seconds", "slow"), [(0.25, 5), (0.01, 3), (0.001, 0)])
async def test_slow_calls_are_logged_and_counted(scene, write, caplog, monkeypatch, seconds, slow):
    monkeypatch.setattr(faults, "perf_counter", itertools.count(step=seconds).__next__)
    write("class Mine(Policy):\n    def lifetime(self, item):\n        return Lifetime(1)")
    proxy = await scene.proxy('max_staleness = 60\npolicy = "mine.py:Mine"')
    for number in range(5):
        await proxy.get(f"/{number}")
    assert await proxy.metric("plugin_slow_calls_total", hook="lifetime") == slow
    warning = f"mine.py:Mine is slow: lifetime (mine.py, line 3) took {seconds * 1000:.0f} ms"
    assert caplog.text.count(warning) == bool(slow)


DOORKEEPER = """
    from collections import Counter
    class Mine(Policy):
        seen = Counter()
        def on_unstored(self, key): self.seen[key, "unstored"] += 1
        def on_request(self, item): self.seen[item.key, "stored"] += 1
        def admit(self, item): return self.seen[item.key, "unstored"] >= 2
"""


async def test_each_request_comes_to_one_of_two_methods(scene, write):
    write(DOORKEEPER)
    proxy = await scene.proxy('max_staleness = 60\npolicy = "mine.py:Mine"')
    assert [(await proxy.get()).hit for _ in range(4)] == [False, False, True, True]
    scene.clock.advance(61)
    await proxy.get()
    seen = proxy.worker.engine.scopes[0].guard.policy.seen
    assert seen == {("site.test/", "unstored"): 2, ("site.test/", "stored"): 3}


def test_a_class_is_vetted_too():
    class Typo(Policy):
        def life_time(self, item):
            return Lifetime(1)

    with pytest.raises(ValueError, match="Typo: life_time: did you mean lifetime"):
        simulate(Typo, TWO_KEYS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": "notfy"}, "signals: unknown 'notfy'; did you mean 'notify'"),
        ({"costs": "papr"}, "did you mean 'paper'"),
        ({"capacity": -1}, "capacity: must be 0 or more"),
        ({"capacity": "lots"}, "capacity: 'lots' is not a size"),
        ({"max_items": float("nan")}, "max_items: must be 0 or more"),
        ({"max_staleness": "soon"}, "max_staleness: 'soon' is not a duration"),
        ({"caches": 0}, "caches: must be a whole number above 0"),
        ({"estimators": {"updates": "pooled"}}, "did you mean 'update'"),
        ({"policy": 5}, "must be a SPEC or a class"),
        ({"policy": dict}, "not a subclass"),
        ({"events": [(0, "GET", "a", 1)]}, "event 1: an op is 'get' or 'update'"),
        ({"events": [(0, "get", "a")]}, "event 1: must be"),
        ({"events": [("0", "get", "a", 1)]}, "event 1: must be"),
        ({"events": [(0, "get", "a", -1)]}, "event 1: must be"),
        ({"events": TWO_KEYS[::-1]}, "event 2: its time, 1, is before"),
    ],
)
def test_simulate_refuses_a_wrong_argument(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"policy": "lru", "events": TWO_KEYS} | arguments)


def test_simulate_reads_units_as_a_config_does():
    hits = [simulate("lru", TWO_KEYS, max_staleness=s, capacity="1kB").hits for s in ("1s", "1m")]
    assert hits == [0, 1]


def test_simulate_takes_an_estimator(write):
    write("""
        class Tenth(UpdateEstimator):
            def observe(self, slot, elapsed, updates, modified_ago): ...
            def rate(self, slot): return 0.1

        class Mine(Policy):
            def lifetime(self, item): return Lifetime(0.99 / item.update_rate)
    """)
    rows = [(time, "get", "a", 1) for time in range(100)]
    assert simulate("mine.py:Mine", rows, estimators={"update": "mine.py:Tenth"}).fetches == 10


def test_the_package_knows_its_version():
    assert freshcache.__version__ == version("freshcache")
