"""A stored portfolio through time. A day's book is read, and merged, only when it is wanted."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import overload

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.resources.portfolios.books import Book, Timeline
from service.resources.portfolios.holdings import (
    Head,
    Holding,
    Tree,
    heads_since,
    holding_of,
    tree_of,
)
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision

# For a caller that has no cache of its own.
_SCRATCH_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Holdings(Sequence[Book]):
    """Each of `trees` is held from its one of `dates`. It lives no longer than its session."""

    session: Session
    cache: Cache
    revision: int
    dates: Sequence[date]
    trees: Sequence[Tree]

    def __len__(self) -> int:
        return len(self.trees)

    @overload
    def __getitem__(self, index: int) -> Book: ...
    @overload
    def __getitem__(self, index: slice) -> list[Book]: ...
    def __getitem__(self, index: int | slice) -> Book | list[Book]:
        if isinstance(index, slice):
            return [self.of(tree).book for tree in self.trees[index]]
        return self.of(self.trees[index]).book

    def of(self, tree: Tree) -> Holding:
        return holding_of(self.session, self.cache, tree, self.revision)

    def tree_on(self, day: date) -> Tree:
        """At the close of `day`; before any was held, the first."""
        return self.trees[max(bisect_right(self.dates, day) - 1, 0)]

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.dates, self)


def scratch_cache() -> Cache:
    return Cache(_SCRATCH_BYTES)


def holdings_of(
    session: Session, cache: Cache, portfolio: Portfolio, since: date = date.min
) -> Holdings:
    """From what was held at the close of `since` on."""
    dates, trees = trees_of(session, portfolio, since)
    return Holdings(session, cache, latest_revision(session), dates, trees)


def trees_of(session: Session, portfolio: Portfolio, since: date) -> tuple[list[date], list[Tree]]:
    changes: dict[date, dict[str, Head]] = defaultdict(dict)
    for head in heads_since(session, portfolio.id, since):
        changes[head.effective][head.name] = head
    days, held = sorted(changes), dict[str, Head]()
    dates, trees = list[date](), list[Tree]()
    first = days[max(bisect_right(days, since) - 1, 0)]
    for day in days:
        held.update(changes[day])
        if day < first or portfolio.name not in held:
            continue
        tree = tree_of(held[portfolio.name], lambda _: held)
        if not (tree.is_empty or (trees and tree.version_ids == trees[-1].version_ids)):
            dates.append(day if trees else max(head.effective for head in tree))
            trees.append(tree)
    return dates, trees
