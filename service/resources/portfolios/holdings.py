"""What a portfolio holds at one time: its own positions, or those of its members to any depth.

Nothing merged is stored. A parent's book follows from the versions of the portfolios below it, so
their ids are enough to find it again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Date, Select, func, literal_column, select, true
from sqlalchemy.orm import Session

from service.platform.cache import Cache, Key
from service.platform.database.base import among
from service.platform.errors import RequestError
from service.resources.portfolios.books import Book
from service.resources.portfolios.merging import merge
from service.resources.portfolios.tables import Portfolio, PortfolioVersion
from varcore.notices import Notice

EFFECTIVE = func.coalesce(PortfolioVersion.effective, literal_column("'0001-01-01'::date", Date))
MAX_DEPTH = 100


class HierarchyError(RequestError):
    code = "invalid_hierarchy"


class Head(NamedTuple):
    """A version, without its positions."""

    name: str
    portfolio_id: int
    id: int
    effective: date
    members: list[str] | None
    currency: str | None
    dated_by_caller: bool
    from_trades: bool | None


# By name, the versions of these portfolios. One that holds nothing yet is left out.
Choose = Callable[[Sequence[str]], Mapping[str, Head]]


@dataclass(frozen=True, eq=False)
class Tree:
    head: Head
    members: tuple["Tree", ...] = ()

    def __iter__(self) -> Iterator[Head]:
        yield self.head
        for member in self.members:
            yield from member

    @cached_property
    def version_ids(self) -> tuple[int, ...]:
        """Its own comes first."""
        return tuple(head.id for head in self)

    @property
    def is_empty(self) -> bool:
        return all(head.members for head in self)


@dataclass(frozen=True, eq=False)
class Holding:
    """For each of the `members`, `parts` has its share of `book`, and `currencies` its own."""

    head: Head
    book: Book
    members: tuple["Holding", ...] = ()
    parts: tuple[Book, ...] = ()
    currencies: tuple[str | None, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def nbytes(self) -> int:
        return self.book.nbytes + 100 * sum(len(part.positions) for part in self.parts)

    @property
    def named_parts(self) -> tuple[tuple[str, Book], ...]:
        return tuple(zip((one.head.name for one in self.members), self.parts, strict=True))

    def path_to(self, name: str) -> "list[Holding] | None":
        """From here down to that portfolio, if it is this one or below."""
        if self.head.name == name:
            return [self]
        paths = (member.path_to(name) for member in self.members)
        return next(([self, *path] for path in paths if path), None)


def book_of(version: PortfolioVersion) -> Book:
    """Its own positions, of which a parent has none."""
    # The first release did not note the day of an undated first version's quantities.
    counted_on = version.effective or version.counted_on or version.created_at.date()
    return Book.of(version.positions, version.portfolio_value, version.currency, counted_on)


def head_of(name: str, version: PortfolioVersion) -> Head:
    rest = (getattr(version, field) for field in Head._fields[4:])
    return Head(name, version.portfolio_id, version.id, version.effective or date.min, *rest)


_VERSION = (
    PortfolioVersion.portfolio_id,
    PortfolioVersion.id,
    EFFECTIVE.label("effective"),
    *(getattr(PortfolioVersion, field) for field in Head._fields[4:]),
)
HEADS = select(Portfolio.name, *_VERSION).join_from(PortfolioVersion, Portfolio)


def read_heads(session: Session, query: Select[*tuple[Any, ...]]) -> list[Head]:
    """Past any desk's filter: who reaches a parent is shown what was in it at any time."""
    return [Head(*row) for row in session.connection().execute(query)]


def held_on(session: Session, day: date, *, latest: bool = False, fills: bool = False) -> Choose:
    """With `latest`, positions sent undated count at once; and with `fills`, so do all fills."""
    begun = day >= EFFECTIVE
    if latest:
        begun |= ~PortfolioVersion.dated_by_caller
    if fills:
        begun |= PortfolioVersion.from_trades.is_(True)
    newest = (
        select(*_VERSION)
        .where(PortfolioVersion.portfolio_id == Portfolio.id, begun)
        .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
        .limit(1)
        .lateral()
    )
    query = select(Portfolio.name, *newest.c).join_from(Portfolio, newest, true())
    return lambda names: {
        head.name: head for head in read_heads(session, query.where(among(Portfolio.name, names)))
    }


def tree_of(root: Head, choose: Choose) -> Tree:
    """Refuses a cycle, and a portfolio that would be counted twice."""
    heads, level = {root.name: root}, [root]
    paths = {root.name: [root.name]}
    while wanted := [(head.name, name) for head in level for name in head.members or ()]:
        for parent, name in wanted:
            _check_place([*paths[parent], name], paths.get(name))
            paths[name] = [*paths[parent], name]
        found = choose([name for _, name in wanted])
        heads |= (below := {name: found[name] for _, name in wanted if name in found})
        level = list(below.values())

    def grow(head: Head) -> Tree:
        members = (grow(heads[name]) for name in head.members or () if name in heads)
        return Tree(head, tuple(one for one in members if not one.is_empty))

    return grow(root)


def _check_place(path: list[str], other: list[str] | None) -> None:
    *above, name = path
    if name in above:
        cycle = " > ".join(path[above.index(name) :])
        raise HierarchyError(f"the members form a cycle: {cycle}; a portfolio cannot be in itself")
    if other:
        raise HierarchyError(
            f"{name!r} would be counted twice in {path[0]!r}, as {' > '.join(other)} and as "
            f"{' > '.join(path)}; remove it from one place first"
        )
    if len(path) > MAX_DEPTH:
        raise HierarchyError(f"{path[0]!r} would have more than {MAX_DEPTH} levels of members")


def _pinned_tree(session: Session, version_ids: Sequence[int]) -> Tree:
    heads = read_heads(session, HEADS.where(among(PortfolioVersion.id, version_ids)))
    by_name = {head.name: head for head in heads}
    return tree_of(next(head for head in heads if head.id == version_ids[0]), lambda _: by_name)


def holding_of(session: Session, cache: Cache, tree: Tree, revision: int) -> Holding:
    """`revision` says which splits and currencies its series have."""

    def read() -> Holding:
        if not tree.head.members:
            return Holding(tree.head, book_of(session.get_one(PortfolioVersion, tree.head.id)))
        members = tuple(holding_of(session, cache, one, revision) for one in tree.members)
        books = {one.head.name: one.book for one in members}
        merged = merge(session, books, tree.head.currency, revision)
        notices = (*merged.notices, *(notice for one in members for notice in one.notices))
        return Holding(tree.head, merged.book, members, merged.parts, merged.currencies, notices)

    return cache.get_or_compute(_key(tree.version_ids, revision), read)


def pinned_holding(
    session: Session, cache: Cache, version_ids: Sequence[int], revision: int
) -> Holding:
    """What the tree with these `version_ids` held."""
    return cache.get(_key(version_ids, revision)) or holding_of(
        session, cache, _pinned_tree(session, version_ids), revision
    )


def _key(version_ids: Sequence[int], revision: int) -> Key:
    """A portfolio's own positions are the same under every revision."""
    return "holding", tuple(version_ids), revision if len(version_ids) > 1 else 0
