"""The contest leans on the rival that is right, and the record trusts what has held."""

import numpy as np
import pytest
from forecasts.watch import footprint

from freshcache.estimators.forecasts.contest import Contest
from freshcache.estimators.forecasts.record import BEST_GRADE, Record


def play(contest, truth, checks, seed=0, counted=False):
    """Three rivals foretell unrelated numbers; the updates follow their sum weighted by `truth`."""
    rng = np.random.default_rng(seed)
    for foretold in rng.exponential(1, (checks, 3)) ** 2 / 4:
        updates = int(rng.poisson(foretold @ truth))
        contest.score(foretold.tolist(), updates if counted or not updates else None)
    return contest.weights


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("truth", [(1, 0, 0), (0, 0, 1), (0.5, 0.5, 0), (0, 2, 0)])
def test_the_weights_find_the_true_mix(truth, counted):
    weights = play(Contest((0.7, 0.2, 0.1)), truth, 6000, counted=counted)
    assert weights == pytest.approx(truth, rel=0.2, abs=0.12)


def test_a_rival_that_was_long_wrong_comes_back_in_the_same_memory():
    contest = Contest((0.7, 0.2, 0.1))
    assert play(contest, (1, 0, 0), 10_000)[1] < 0.05
    size = footprint(contest)
    assert play(contest, (0, 1, 0), 8000, seed=1) == pytest.approx((0, 1, 0), abs=0.15)
    assert footprint(contest) == size


def test_one_huge_burst_does_not_decide_it():
    contest = Contest((0.7, 0.2, 0.1))
    play(contest, (1, 0, 0), 3000)
    contest.score([0.0, 0.5, 0.0], 100_000)
    assert contest.weights[0] > 0.8 > 0.2 > contest.weights[1]


def test_a_check_of_which_nothing_was_foretold_moves_nothing():
    contest = Contest((0.7, 0.3))
    assert contest.score([0.0, 0.0], None) == [0, 0] and contest.weights == [0.7, 0.3]


def test_a_saved_contest_goes_on_alike_and_one_of_other_rivals_is_ignored():
    old, new, other = Contest((0.7, 0.2, 0.1)), Contest((0.7, 0.2, 0.1)), Contest((0.5, 0.5))
    play(old, (0, 1, 0), 300)
    new.load(old.dump())
    other.load(old.dump())
    assert play(new, (1, 0, 0), 50) == play(old, (1, 0, 0), 50)
    assert other.weights == [0.5, 0.5]


def trusted(record):
    return [grade for grade in range(BEST_GRADE + 1) if record.trusts(grade)]


def test_a_record_trusts_each_grade_while_its_guesses_hold():
    record, rng = Record(), np.random.default_rng(0)
    assert trusted(record) == [4, 5]
    size = footprint(record)
    for share, expected in ((0.9, [1, 4, 5]), (0.5, [4]), (0.9, [1, 4, 5])):
        for held in (rng.random(500) < share).tolist():
            record.note(1, held)
            record.note(5, held)
        assert trusted(record) == expected
    assert footprint(record) == size
