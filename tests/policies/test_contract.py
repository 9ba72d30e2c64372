"""Every built-in policy and the example pass the contract, and a bad policy does not."""

import random
from pathlib import Path

import pytest

from freshcache import Lifetime, Policy
from freshcache.plugins import POLICIES, installed
from freshcache.testing import PolicyContract
from scene.processes import ROOT

EXAMPLE = ROOT / "examples/sqrt_policy.py"
EXAMPLES = [f"{EXAMPLE}:SquareRoot", f"{ROOT}/examples/tinylfu.py:TinyLfu"]


@pytest.mark.parametrize("spec", [*installed(POLICIES), "ttl:ttl=1,swr=5", *EXAMPLES])
class TestEachPolicy(PolicyContract):
    @pytest.fixture(autouse=True)
    def _choose(self, spec):
        self.policy = spec


def test_the_example_is_under_25_lines():
    assert len(EXAMPLE.read_text().splitlines()) < 25


class OwnDice(Policy):
    def lifetime(self, item):
        return Lifetime(random.random() * 5)


@pytest.mark.parametrize(
    ("policy", "check"),
    [
        (
            f"{Path(__file__).with_name('unruly.py')}:Unruly",
            PolicyContract.test_answers_when_room_is_short,
        ),
        ("ttl:ttl=0", PolicyContract.test_caches_from_a_cold_start),
        (OwnDice, PolicyContract.test_takes_time_and_randomness_from_its_context),
    ],
)
def test_the_contract_catches(policy, check):
    contract = PolicyContract()
    contract.policy = policy
    with pytest.raises(AssertionError):
        check(contract)
