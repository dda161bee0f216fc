import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from service.platform.cache import Cache


def test_the_least_recently_used_value_goes_when_the_bytes_run_out():
    cache = Cache(max_bytes=2_500_000)
    for key in "ab":
        cache.put(key, np.zeros(1_000_000, np.uint8))
    cache.get("a")
    cache.put("c", np.zeros(1_000_000, np.uint8))
    cache.put("too large", np.zeros(3_000_000, np.uint8))
    assert [key for key in ("a", "b", "c", "too large") if cache.get(key) is not None] == ["a", "c"]


def test_twenty_callers_of_one_cold_key_cause_one_computation():
    cache, everyone, runs = Cache(10**6), threading.Barrier(20), []

    def compute():
        runs.append(1)
        threading.Event().wait(0.05)
        return np.ones(1)

    def call(_):
        everyone.wait()
        return cache.get_or_compute("key", compute)

    with ThreadPoolExecutor(20) as pool:
        assert len({id(value) for value in pool.map(call, range(20))}) == 1
    assert len(runs) == 1


def test_a_failure_is_not_cached():
    cache = Cache(10**6)
    with pytest.raises(ZeroDivisionError):
        cache.get_or_compute("key", lambda: 1 / 0)
    assert cache.get_or_compute("key", lambda: np.ones(1)) == 1


@pytest.mark.parametrize(
    ("size", "used", "kept"), [(10**5, False, "ac"), (10**5, True, "abc"), (10**6, False, "abc")]
)
def test_a_cheap_value_gives_way_to_the_next_unless_it_is_large_or_used_again(size, used, kept):
    cache = Cache(max_bytes=16 * 10**5)
    cache.put("a", np.zeros(10**5, np.uint8))
    cache.put_many({"b": np.zeros(size, np.uint8)}, cheap=True)
    if used:
        cache.get("b")
    cache.put_many({"c": np.zeros(10**5, np.uint8)}, cheap=True)
    assert "".join(key for key in "abc" if cache.get(key) is not None) == kept


def test_a_cheap_value_lasts_until_its_second_use_in_a_full_cache():
    cache, value = Cache(max_bytes=10**6), np.zeros(2 * 10**4, np.uint8)
    for number in range(100):
        cache.put(("old", number), value)
    cache.put_many({"b": value}, cheap=True)
    cache.put_many({"c": value}, cheap=True)
    assert cache.get("b") is value


def test_a_value_drops_the_one_before_it_in_its_line():
    cache = Cache(max_bytes=10**6)
    for line, key in ("xa", "yb", "xc"):
        cache.succeed(line, key)
        cache.put(key, np.ones(1))
    assert [key for key in "abc" if cache.get(key) is None] == ["a"]
