"""A run of unexpected changes that could have come at one moment is a deploy."""

import math

import pytest
from forecasts.watch import Watch, footprint

from freshcache.estimators.forecasts.deploys import Deploys

UNEXPECTED = 0.001


def deploy(deploys, at, keys=4, expected=UNEXPECTED):
    for key in range(keys):
        deploys.learn(at - 100 + key, at, expected)
    return deploys


def test_it_takes_four_keys_however_sure_each_seemed():
    assert deploy(Deploys(), 1000, keys=3, expected=0).count == 0
    deploys = deploy(Deploys(), 1000)
    assert (deploys.count, deploys.at) == (1, 1000)


def test_the_rest_of_its_keys_are_no_second_deploy_but_a_later_run_is():
    deploys = deploy(Deploys(), 1000, keys=50)
    size = footprint(deploys)
    assert deploys.count == 1
    for number in range(2, 100):
        assert (deploy(deploys, number * 1000).count, deploys.at) == (number, number * 1000)
    assert footprint(deploys) == size


def test_changes_that_were_expected_are_none():
    assert deploy(Deploys(), 1000, keys=50, expected=3).count == 0


def test_changes_that_cannot_have_come_together_are_none():
    deploys = Deploys()
    for at in range(100, 5000, 100):
        deploys.learn(at - 50, at, UNEXPECTED)
    assert deploys.count == 0


def test_a_key_that_stayed_as_it_was_ends_a_run():
    deploys = deploy(Deploys(), 1000, keys=3)
    deploys.learn(900, None, UNEXPECTED)
    assert deploy(deploys, 1000, keys=3).count == 0


def test_it_is_taken_back_when_most_keys_prove_unchanged():
    deploys = deploy(Deploys(), 1000)
    for changed_by in (None, 1000, 1000) * 10:
        deploys.learn(800, changed_by, UNEXPECTED)
    assert deploys.at == 1000
    for _ in range(4):
        deploys.learn(800, None, UNEXPECTED)
    assert deploys.at == -math.inf


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fastest", [1e-4, 1e-2, 1])
def test_poisson_updates_show_none(fastest, seed):
    shape = {"keys": 100, "rate": 2, "slowest": 1e-5, "fastest": fastest, "duration": 2000}
    assert Watch().run("poisson", **shape, seed=seed).rivals.upheavals == 0
