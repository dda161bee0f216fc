"""A cache that is bounded in bytes. Keys name the data version, so no change outdates a value.

That holds within one history of the database, and `Context` keeps a cache for each.
"""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar, cast

# For the key and the objects around the arrays, so that tiny entries are bounded too.
_ENTRY_BYTES = 4096


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Key = tuple[str, *tuple[Hashable, ...]]
_Value = TypeVar("_Value", bound=Sized)


@dataclass(frozen=True)
class Pointer:
    """A value that only names another."""

    key: Key
    nbytes = 0


class Cache:
    def __init__(self, max_bytes: int) -> None:
        self.max_bytes, self.nbytes = max_bytes, 0
        # Values with their sizes, least recently used first. A wide book looks up thousands at a
        # time, which a library's LRU cache takes several times as long over.
        self._values: OrderedDict[Key, tuple[Any, int]] = OrderedDict()
        # Those that are cheap to make again and have not been used since, oldest first.
        self._untried: dict[Key, int] = {}
        self._untried_bytes = 0
        self._pending: dict[Hashable, Future[Any]] = {}
        self._lock = threading.Lock()
        # By the key's first item, which names the kind of value.
        self.hits, self.misses = Counter[str](), Counter[str]()

    def successor(self) -> "Cache":
        """An empty cache of the same size, which carries on the counts."""
        fresh = Cache(self.max_bytes)
        fresh.hits, fresh.misses = self.hits, self.misses
        return fresh

    def get(self, key: Key) -> Any:
        return self.get_many([key])[0]

    def get_many(self, keys: Sequence[Key]) -> list[Any]:
        """Of one kind."""
        with self._lock:
            found = list(map(self._use, keys))
            if keys:
                missing = sum([one is None for one in found])
                self.misses[keys[0][0]] += missing
                self.hits[keys[0][0]] += len(keys) - missing
            return found

    def _use(self, key: Key) -> Any:
        if (entry := self._values.get(key)) is None:
            return None
        self._values.move_to_end(key)
        if self._untried:
            self._untried_bytes -= self._untried.pop(key, 0)
        return entry[0]

    def put(self, key: Key, value: Sized) -> None:
        self.put_many({key: value})

    def put_many(self, values: Mapping[Key, Sized], *, cheap: bool = False) -> None:
        """Those that are `cheap` to make again share an eighth of the space until their next use.

        So values that serve once neither push out the rest nor make the process grow.
        """
        share = self.max_bytes / 8
        with self._lock:
            for key, value in values.items():
                self._remove(key)
                if (size := value.nbytes + _ENTRY_BYTES) > self.max_bytes:
                    continue
                # A very large one is never cheap: it may have pushed out what it was made from.
                if cheap and size <= share:
                    while self._untried_bytes + size > share:
                        self._remove(next(iter(self._untried)))
                    self._untried[key] = size
                    self._untried_bytes += size
                while self.nbytes + size > self.max_bytes:
                    self._remove(next(iter(self._values)))
                self._values[key] = value, size
                self.nbytes += size
        if (provisional := _provisional.get()) is not None:
            provisional.entries += [(self, key) for key in values]

    def succeed(self, line: Key, key: Key) -> None:
        """Drop the value that came last in `line`, to make room for the next, under `key`."""
        with self._lock:
            if last := self._use(line):
                self._remove(last.key)
        self.put_many({line: Pointer(key)}, cheap=True)

    def discard(self, key: Key) -> None:
        with self._lock:
            self._remove(key)

    def _remove(self, key: Key) -> None:
        self.nbytes -= self._values.pop(key, (None, 0))[1]
        self._untried_bytes -= self._untried.pop(key, 0)

    def get_or_compute(
        self, key: Key, compute: Callable[[], _Value], *, cheap: bool = False
    ) -> _Value:
        """Callers that miss the same key at once share one result; each meets its own error."""
        while True:
            with self._lock:
                if (found := self._use(key)) is not None:
                    self.hits[key[0]] += 1
                    return cast(_Value, found)
                own: Future[_Value | None] = Future()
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
            self.put_many({key: value}, cheap=cheap)
            return value
        finally:
            with self._lock:
                del self._pending[key]
            own.set_result(value)


class Provisional:
    """What a transaction has cached, which may come from its own writes and so goes if they do.

    An exception withdraws it. Otherwise it passes to the enclosing block, if there is one.
    """

    def __enter__(self) -> Self:
        self.entries: list[tuple[Cache, Key]] = []
        self._token = _provisional.set(self)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        _provisional.reset(self._token)
        if error_type is not None:
            self.withdraw()
        elif (enclosing := _provisional.get()) is not None:
            enclosing.entries += self.entries

    def withdraw(self) -> None:
        while self.entries:
            cache, key = self.entries.pop()
            cache.discard(key)


_provisional: ContextVar[Provisional | None] = ContextVar("provisional values", default=None)
