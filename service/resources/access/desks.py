"""Keeping desks apart: which routes a desk's key may call, and which rows exist for it.

Both are closed in one place. A route is refused unless it is listed here, and every ORM query of a
request leaves out other desks' rows, so that they are missing in the same words as any other.
A `Direct` statement is not filtered: its caller must ask `current_desk`.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from sqlalchemy import ColumnElement, event, text
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria

from service.platform.database.base import Table
from service.platform.errors import ForbiddenError

_OPEN_ROUTES = {
    "GET": (
        "(series|curves|instruments)(/.+)?",
        "statistics|presets|events|overview",
        "portfolios(/*(/(versions|forecasts|pnl|backtest|routine|trades|limits(/history)?))?)?",
        "models(/*(/(diagnostics|likelihood-ratio|fits(/*)?))?)?",
        "var/*(/(breakdown|change))?",
        "backtests(/*(/days)?)?",
    ),
    "POST": (
        "var(/batch|/*/replay)?",
        "stress|evaluations|valuations|position-files",
        "portfolios/*/(pnl|trades)",
        "models(/*/fits)?",
        "backtests(/*/cancel)?",
    ),
    "PUT": ("portfolios/*(/routine)?",),
    "PATCH": ("(portfolios|models)/*",),
}
_OPEN = {
    method: re.compile("/v1/({})".format("|".join(paths).replace("*", "[^/]+")))
    for method, paths in _OPEN_ROUTES.items()
}

# In SQL, since the resource that owns these tables is above this one.
_REACH = text("""
    WITH RECURSIVE reach AS (
        SELECT id FROM portfolios WHERE name = ANY(:names)
        UNION SELECT member_id FROM memberships JOIN reach ON parent_id = reach.id WHERE ongoing
    )
    SELECT id, name FROM portfolios JOIN reach USING (id)
""")


@dataclass(frozen=True)
class Reach:
    """A key's portfolios and all below them. `names` may have one that is not stored yet."""

    key: str
    ids: frozenset[int]
    names: frozenset[str]


class Desk:
    """The key behind one request."""

    def __init__(self, key: str, portfolios: tuple[str, ...]) -> None:
        self.key, self._portfolios = key, portfolios
        self._reach: Reach | None = None

    def reach(self, session: Session) -> Reach:
        if self._reach is None:
            found = session.connection().execute(_REACH, {"names": list(self._portfolios)}).all()
            names = frozenset([*self._portfolios, *(name for _, name in found)])
            self._reach = Reach(self.key, frozenset(id for id, _ in found), names)
        return self._reach


_desk: ContextVar[Desk | None] = ContextVar("desk", default=None)
_rules: dict[type[Table], Callable[[Reach], ColumnElement[bool]]] = {}


def is_open_to_desks(method: str, path: str) -> bool:
    return method in _OPEN and _OPEN[method].fullmatch(path) is not None


def desks_see(table: type[Table], rule: Callable[[Reach], ColumnElement[bool]]) -> None:
    """Declare the rows of `table` that exist for a desk's key."""
    _rules[table] = rule


def current_desk() -> Desk | None:
    return _desk.get()


def desk_key() -> str | None:
    """What a desk makes without a portfolio is private to its key."""
    return desk.key if (desk := _desk.get()) else None


@contextmanager
def acting_for(desk: Desk | None) -> Iterator[None]:
    token = _desk.set(desk)
    try:
        yield
    finally:
        _desk.reset(token)


def firm_wide() -> AbstractContextManager[None]:
    """For work on a desk's behalf that needs others' rows. It must not show what it reads."""
    return acting_for(None)


def reaches(session: Session, portfolio: str) -> bool:
    return (desk := _desk.get()) is None or portfolio in desk.reach(session).names


def refuse_desk(action: str) -> None:
    if desk := _desk.get():
        raise desk_refusal(desk.key, action)


def desk_refusal(key: str, action: str) -> ForbiddenError:
    return ForbiddenError(
        f"the key {key!r} is for one desk, so it cannot {action}; use a key made without "
        f"--portfolio"
    )


@event.listens_for(Session, "do_orm_execute")
def _hide_other_desks(query: ORMExecuteState) -> None:
    if (desk := _desk.get()) is None or not query.is_select or query.is_column_load:
        return
    reach = desk.reach(query.session)
    query.statement = query.statement.options(
        *(
            with_loader_criteria(table, rule(reach), include_aliases=True)
            for table, rule in _rules.items()
        )
    )
