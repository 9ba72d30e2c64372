"""A method that would never be called is named, and a helper is left in peace."""

import pytest
from click.testing import CliRunner

from freshcache.cli import main
from freshcache.engine.learner import Estimators
from freshcache.errors import InputError
from freshcache.plugins import load_policy
from freshcache.testing import simulate

TYPO = "class Mine(Policy):\n    def life_time(self, item):\n        return Lifetime(1)\n"


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("def life_time(self, item): ...", "life_time: did you mean lifetime? (mine.py, line 3)"),
        ("def liftime(self, item): ...", "liftime: did you mean lifetime?"),
        ("def Lifetime(self, item): ...", "Lifetime: did you mean lifetime?"),
        ("def onRequest(self, item): ...", "onRequest: did you mean on_request?"),
        ("def priorty(self, item): ...", "did you mean priority?"),
        ("def amdit(self, item): return super().amdit(item)", "did you mean admit?"),
        ("def lifetime(self): ...", "wrong parameters; write `def lifetime(self, item)` (mine.py"),
        ("def lifetime(item): ...", "wrong parameters"),
        ("def victim(self, items): ...", "write `def victim(self)`"),
        ("def admit(self, *, item): ...", "wrong parameters"),
        ("def __init__(self): ...", "write `def __init__(self, options, context)`"),
        ("async def on_store(self, item): ...", "on_store: is async"),
        ("def on_tick(self): yield", "on_tick: yields"),
        ("lifetime = 60", "lifetime: must be a method, not 60"),
    ],
)
def test_a_sure_mistake_is_an_error(write, member, message):
    write(f"class Mine(Policy):\n    {member}")
    with pytest.raises(InputError) as caught:
        load_policy("mine.py:Mine")
    assert "mine.py:Mine" in str(caught.value) and message in str(caught.value)


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("def on_miss(self, key): ...", "on_miss: did you mean on_unstored?"),
        ("def get_lifetime(self, item): ...", "get_lifetime: did you mean lifetime?"),
        ("def describe(self): ...", "describe: the methods are admit, lifetime,"),
        ("def plans(self): ...", "plans: did you mean plan?"),
        ("need_rates = False", "need_rates: did you mean needs_rates?"),
        ("class Config(Options): ...", "Config: did you mean Options?"),
    ],
)
def test_a_likely_one_is_a_warning(write, caplog, member, message):
    write(f"class Mine(Policy):\n    {member}")
    assert simulate("mine.py:Mine", [(0, "get", "a", 1), (1, "get", "a", 1)]).hits == 1
    assert message in caplog.text


def test_helpers_of_any_name_are_left_in_peace(write, caplog):
    write("""
        import functools

        def logged(method):
            def wrapper(*arguments):
                return method(*arguments, 1)
            return wrapper

        class Counting:
            def unrelated(self): ...

        class Base(Policy):
            def admits(self, item): return True
            def life_time(self, item): return 5
            def other_heirs_use_it(self): ...
            def priorit(self, item): ...

        class Mine(Counting, Base):
            limit = 3
            def _private(self): ...
            @property
            def span(self): return self.by_property()
            def by_property(self): return 1
            @functools.cache
            def cached(self): return self.by_cache()
            def by_cache(self): return 1
            def for_pages(self): return 1
            @staticmethod
            def admit(item): return True
            @logged
            def priority(self, item, extra):
                return getattr(self, f"for_{item.key}")() + self.cached()
            def decide(self, item, spare=None):
                return Lifetime(min(self.life_time(i) for i in [item] if self.admits(i)))
            lifetime = on_update = decide
    """)
    rows = [(time, "get", "pages", 1) for time in (0, 4, 6)]
    assert simulate("mine.py:Mine", rows).hits == 1 and not caplog.text


def test_a_misspelt_method_of_an_estimator(write):
    write("""
        class Mine(RequestEstimator):
            def obsreve(self, slot, count, now): ...
            def rate(self, slot, now): return 1

        class Other(UpdateEstimator):
            def observe(self, slot, elapsed, updates, modified_ago): ...
            def rate(self, slot, now): return 1
    """)
    with pytest.raises(InputError, match=r"must define observe; .*obsreve: did you mean observe"):
        Estimators.load(request="mine.py:Mine")
    with pytest.raises(InputError, match=r"write `def rate\(self, slot\)`"):
        Estimators.load(update="mine.py:Other")


def test_check_and_replay_fail_on_it(write, tmp_path):
    write(TYPO)
    (tmp_path / "f.toml").write_text('origin = "http://a.test"\npolicy = "mine.py:Mine"')
    for command in ("check f.toml", "replay workload:poisson,duration=5 --policy mine.py:Mine"):
        result = CliRunner().invoke(main, command.split())
        assert result.exit_code == 1 and "life_time: did you mean lifetime?" in result.output


async def test_serve_only_warns_of_it(scene, write, caplog):
    write(TYPO)
    proxy = await scene.proxy('policy = "mine.py:Mine"')
    assert (await proxy.get()).status == 200
    assert caplog.text.count("life_time: did you mean lifetime?") == 1
