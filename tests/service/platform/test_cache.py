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
    ("size", "used", "goes"), [(10**5, False, "b"), (10**5, True, "a"), (10**6, False, "a")]
)
def test_a_cheap_value_goes_first_unless_it_is_large_or_used_again(size, used, goes):
    cache = Cache(max_bytes=2 * 10**6 + size)
    cache.put("a", np.zeros(10**6, np.uint8))
    cache.put("b", np.zeros(size, np.uint8), cheap=True)
    if used:
        cache.get("b")
    cache.put("c", np.zeros(10**6 - 10**4, np.uint8))
    assert [key for key in "abc" if cache.get(key) is None] == [goes]
