"""Every built-in estimator and the example pass the contract, and bad ones do not."""

import random

import pytest

from freshcache import RequestEstimator, ServiceEstimator
from freshcache.estimators.requests import DecayedRequests
from freshcache.estimators.updates import PooledUpdates
from freshcache.plugins import ESTIMATORS, installed
from freshcache.testing import EstimatorContract
from scene.processes import ROOT


@pytest.mark.parametrize(
    "spec", [*installed(ESTIMATORS), f"{ROOT}/examples/fading_estimator.py:Fading"]
)
class TestEachEstimator(EstimatorContract):
    @pytest.fixture(autouse=True)
    def _choose(self, spec, caplog):
        self.estimator = spec
        yield
        assert not caplog.get_records("call")


class InADict(RequestEstimator):
    def __init__(self, options, columns):
        self.first, self.count = {}, {}

    def observe(self, slot, count, now):
        self.first.setdefault(slot, now)
        self.count[slot] = self.count.get(slot, 0) + count

    def rate(self, slot, now):
        return self.count[slot] / (now - self.first[slot]) if slot in self.count else 0.0


class PerMinute(DecayedRequests):
    def rate(self, slot, now):
        return 60 * super().rate(slot, now)


class Jittery(DecayedRequests):
    def rate(self, slot, now):
        return super().rate(slot, now) + random.random()


class NoneAtFirst(PooledUpdates):
    def forecast(self, slot):
        return None


class Constant(ServiceEstimator):
    def observe(self, hit, seconds):
        pass

    def rates(self):
        return 1.0, 1.0


@pytest.mark.parametrize(
    ("estimator", "check", "message"),
    [
        (InADict, "survives_a_restart", "keep per-key numbers in columns"),
        (InADict, "forgets_a_key_whose_slot_is_reused", "inherits the rate"),
        (InADict, "survives_odd_observations", "division by zero"),
        (PerMinute, "learns_a_steady_rate", "a steady 0.1 a second was estimated as"),
        (PerMinute, "gives_many_rates_as_it_gives_one", "disagree"),
        (Jittery, "repeats_itself_however_often_it_is_asked", "differ"),
        (NoneAtFirst, "answers_before_it_has_seen_anything", "forecast must give a finite"),
        (Constant, "tells_keys_apart", "not seen as higher"),
        (Constant, "follows_a_rate_that_falls", "the estimate stayed"),
    ],
)
def test_the_contract_catches(estimator, check, message):
    contract = EstimatorContract()
    contract.estimator = estimator
    with pytest.raises((AssertionError, ZeroDivisionError), match=message):
        getattr(contract, f"test_{check}")()
