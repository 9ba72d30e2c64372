"""Traces small enough to work by hand."""

from freshcache.testing import Score, simulate


def gets(keys, sizes=None):
    return [(time, "get", key, (sizes or {}).get(key, 1)) for time, key in enumerate(keys)]


def test_lru_evicts_the_least_recent():
    assert simulate("lru", gets("abacab"), max_items=2).hits == 2  # c evicts b


def test_lfu_evicts_the_least_frequent():
    assert simulate("lfu", gets("aaabcda"), max_items=2).hits == 3
    assert simulate("lru", gets("aaabcda"), max_items=2).hits == 2


def test_ttl_serves_on_through_updates_until_it_ends():
    trace = [
        (0, "get", "a", 1),
        (1, "update", "a", 1),
        (2, "update", "a", 1),
        (3, "get", "a", 1),
        (10, "get", "a", 1),
        (11, "get", "a", 1),
    ]
    assert simulate("ttl:ttl=10", trace, signals="notify") == Score(
        4, hits=2, fetches=2, outdated=1, versions_behind=2
    )
    assert simulate("ttl:ttl=10,swr=5", trace) == Score(
        4, hits=3, fetches=1, checks=1, new_bodies=1, outdated=2, versions_behind=4
    )
    assert simulate("lru", trace, signals="notify") == Score(4, hits=2, fetches=2)


def test_rate_based_policies_rank_by_value_per_byte():
    trace = gets("LLabcd" * 100, {"L": 4})
    for policy in ("palap", "most-popular", "delta"):
        assert simulate(policy, trace, capacity=4).hits > 350, (
            policy
        )  # the four small keys, not the large one


def test_s3fifo_keeps_its_hot_keys_through_a_scan():
    hot = list("abcde")
    trace = gets([*hot * 3, *map(str, range(100)), *hot])
    assert [simulate(policy, trace, max_items=10).hits for policy in ("s3fifo", "lru")] == [15, 10]


def test_alex_serves_for_a_tenth_of_the_time_unchanged():
    trace = [
        (0, "update", "a", 1),
        *((time, "get", "a", 1) for time in (100, 109, 110, 120.9, 121)),
    ]
    assert simulate("alex", trace) == Score(5, hits=2, fetches=3)
