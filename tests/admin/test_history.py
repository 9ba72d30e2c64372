"""The charts' points, for a quiet site and a busy one."""

import random

from freshcache.proxy.admin.dashboard import EVERY, History


def view(intervals):
    """`intervals` are the requests, and of them the misses, between two readings."""
    history, requests, misses = History(), 0, 0
    for number, (more, missed) in enumerate([(0, 0), *intervals]):
        requests, misses = requests + more, misses + missed
        totals = {
            ("requests_total", ("hit",)): [requests],
            ("origin_requests_total", ("miss",)): [misses],
        }
        history.record(totals, number * EVERY)
    return history.view({}, [])


def test_one_request_a_second_draws_a_steady_unbroken_line():
    chance = random.Random(1)
    counts = [sum(chance.random() < 0.1 for _ in range(20)) for _ in range(140)]
    points = view([(n, sum(chance.random() < 0.2 for _ in range(n))) for n in counts])["history"]
    assert 0 in counts[30:]
    assert all(0.65 < point["saved"] < 0.95 for point in points[30:])


def test_a_busy_site_shows_a_change_at_once():
    points = view([(1000, 100)] * 20 + [(1000, 900)])["history"]
    assert [point["saved"] for point in points[-2:]] == [0.9, 0.1]


def test_a_long_silence_has_no_value():
    shown = view([(50, 5)] * 10 + [(0, 0)] * 160)
    assert shown["now"]["saved"] is shown["history"][-1]["saved"] is None
