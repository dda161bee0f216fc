"""What a portfolio holds at one time: its own positions, or those of its members to any depth.

Nothing merged is stored. A parent's book follows from the versions of the portfolios below it, so
their ids are enough to find it again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import (
    Boolean,
    ColumnElement,
    Date,
    Select,
    any_,
    bindparam,
    func,
    literal_column,
    select,
    true,
    union_all,
)
from sqlalchemy.dialects.postgresql import distinct_on
from sqlalchemy.orm import Session

from service.platform.cache import Cache, Key, Pointer
from service.platform.database.arrays import quoted_array_text, text_rows
from service.platform.database.base import among
from service.platform.database.direct import Direct
from service.platform.errors import RequestError
from service.resources.instruments.store import definitions_at
from service.resources.portfolios.books import Book
from service.resources.portfolios.memberships import BELOW
from service.resources.portfolios.merging import Merged, merge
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
    """A parent's `book` is that of `merged`, which has a part for each of its `members`."""

    head: Head
    book: Book
    members: tuple["Holding", ...] = ()
    merged: Merged | None = None

    @cached_property
    def nbytes(self) -> int:
        """A part costs nothing where it is its member's very positions."""
        pairs = zip(self.members, self.merged.parts if self.merged else (), strict=True)
        own = (part.nbytes for one, part in pairs if part.positions is not one.book.positions)
        return self.book.nbytes + sum(own)

    @property
    def currencies(self) -> tuple[str | None, ...]:
        """Each member's own."""
        return self.merged.currencies if self.merged else ()

    @cached_property
    def notices(self) -> tuple[Notice, ...]:
        below = (notice for one in self.members for notice in one.notices)
        return (*self.merged.notices, *below) if self.merged else ()

    @cached_property
    def named_parts(self) -> tuple[tuple[str, Book], ...]:
        return tuple(zip(self.merged.pieces, self.merged.parts, strict=True)) if self.merged else ()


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


def _newest(begun: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    """Of each portfolio's versions that have `begun`."""
    newest = (
        select(*_VERSION)
        .where(PortfolioVersion.portfolio_id == Portfolio.id, begun)
        .order_by(EFFECTIVE.desc(), PortfolioVersion.id.desc())
        .limit(literal_column("1"))
        .lateral()
    )
    return select(Portfolio.name, *newest.c).join_from(Portfolio, newest, true())


_WHOLE = Direct(select(PortfolioVersion.__table__).where(PortfolioVersion.id == bindparam("id")))
_DAY = bindparam("day", type_=Date)
_HELD = Direct(
    _newest(
        (_DAY >= EFFECTIVE)
        | (bindparam("latest", type_=Boolean) & ~PortfolioVersion.dated_by_caller)
        | (bindparam("fills", type_=Boolean) & PortfolioVersion.from_trades.is_(True))
    ).where(Portfolio.name.in_(text_rows("names")))
)
_CHANGES = Direct(
    union_all(
        _newest(_DAY >= EFFECTIVE).where(Portfolio.id == any_(BELOW)),
        HEADS.where(PortfolioVersion.portfolio_id == any_(BELOW), _DAY < EFFECTIVE)
        .ext(distinct_on(PortfolioVersion.portfolio_id, EFFECTIVE))
        .order_by(PortfolioVersion.portfolio_id, EFFECTIVE, PortfolioVersion.id.desc()),
    )
)


def held_on(session: Session, day: date, *, latest: bool = False, fills: bool = False) -> Choose:
    """With `latest`, positions sent undated count at once; and with `fills`, so do all fills."""

    def choose(names: Sequence[str]) -> dict[str, Head]:
        wanted = {"names": quoted_array_text(names), "day": day, "latest": latest, "fills": fills}
        return {row[0]: Head(*row) for row in _HELD.run(session, wanted).fetchall()}

    return choose


def heads_since(session: Session, portfolio_id: int, day: date) -> list[Head]:
    """Of it and all ever below it: the versions of that day, and each later day's last."""
    return [
        Head(*row) for row in _CHANGES.run(session, {"id": portfolio_id, "day": day}).fetchall()
    ]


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


def _with_positions(session: Session, version_id: int) -> PortfolioVersion:
    row = _WHOLE.run(session, {"id": version_id}).fetchall()[0]
    return PortfolioVersion(**dict(zip(PortfolioVersion.__table__.c.keys(), row, strict=True)))


def holding_of(session: Session, cache: Cache, tree: Tree, revision: int) -> Holding:
    """`revision` says which splits and currencies its series have."""

    key = _key(session, cache, tree.version_ids, revision)

    def read() -> Holding:
        if not tree.head.members:
            return Holding(tree.head, book_of(_with_positions(session, tree.head.id)))
        members = tuple(holding_of(session, cache, one, revision) for one in tree.members)
        books = {one.head.name: one.book for one in members}
        # After a fill, all but one member are as they were the last time.
        latest = "latest holding", tree.head.portfolio_id, key[-1]
        earlier = (pointer := cache.get(latest)) and cache.get(pointer.key)
        merged = merge(session, books, tree.head.currency, revision, earlier and earlier.merged)
        cache.put(latest, Pointer(key))
        return Holding(tree.head, merged.book, members, merged)

    return cache.get_or_compute(key, read)


def own_book(session: Session, cache: Cache, head: Head) -> Book:
    """Its own positions, of which a parent has none."""
    if head.members:
        return Book((), currency=head.currency)
    return holding_of(session, cache, Tree(head), 0).book


def remember(cache: Cache, head: Head, book: Book) -> None:
    """Positions that have just been stored, which so need not be read again."""
    cache.put(("holding", (head.id,), None), Holding(head, book))


def pinned_holding(
    session: Session, cache: Cache, version_ids: Sequence[int], revision: int
) -> Holding:
    """What the tree with these `version_ids` held."""
    return cache.get(_key(session, cache, version_ids, revision)) or holding_of(
        session, cache, _pinned_tree(session, version_ids), revision
    )


def _key(session: Session, cache: Cache, version_ids: Sequence[int], revision: int) -> Key:
    """A parent's book depends on its series' terms, but not on their prices."""
    terms = definitions_at(session, cache, revision) if len(version_ids) > 1 else None
    return "holding", tuple(version_ids), terms
