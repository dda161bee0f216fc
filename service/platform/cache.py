"""A cache that is bounded in bytes. Keys name the data version, so nothing is ever invalidated."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar, cast

from cachetools import LRUCache

# For the key and the objects around the arrays, so that tiny entries are bounded too.
_ENTRY_BYTES = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Key = tuple[str, *tuple[Hashable, ...]]
_Value = TypeVar("_Value", bound=Sized)


class Cache:
    def __init__(self, max_bytes: int) -> None:
        self._values: LRUCache[Hashable, Any] = LRUCache(max_bytes, getsizeof=_size)
        self._pending: dict[Hashable, Future[Any]] = {}
        self._lock = threading.Lock()
        # By the key's first item, which names the kind of value.
        self.hits, self.misses = Counter[str](), Counter[str]()

    @property
    def nbytes(self) -> int:
        return int(self._values.currsize)

    def get(self, key: Key) -> Any:
        with self._lock:
            found = self._values.get(key)
            (self.misses if found is None else self.hits)[key[0]] += 1
            return found

    def put(self, key: Key, value: Sized) -> None:
        with self._lock:
            if _size(value) <= self._values.maxsize:
                self._values[key] = value

    def get_or_compute(self, key: Key, compute: Callable[[], _Value]) -> _Value:
        """Callers that miss the same key at once share one result; each meets its own error."""
        own: Future[_Value | None] = Future()
        while True:
            with self._lock:
                if (found := self._values.get(key)) is not None:
                    self.hits[key[0]] += 1
                    return cast(_Value, found)
                pending = self._pending.setdefault(key, own)
            if pending is own:
                break
            if (shared := pending.result()) is not None:
                self.hits[key[0]] += 1
                return cast(_Value, shared)
        self.misses[key[0]] += 1
        value = None
        try:
            value = compute()
            self.put(key, value)
            return value
        finally:
            with self._lock:
                del self._pending[key]
            own.set_result(value)


def _size(value: Sized) -> int:
    return value.nbytes + _ENTRY_BYTES
