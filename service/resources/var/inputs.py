"""What an answer is computed from, apart from the model and the prices."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from pydantic import TypeAdapter

from service.resources.portfolios.books import Book, position_of
from service.resources.portfolios.holdings import Holding
from varcore import Position


@dataclass(frozen=True)
class Benchmark:
    """A portfolio as it then stood: its version, and those of any below it."""

    name: str
    version_ids: tuple[int, ...]
    # The answer's own revision pins only the series of its book.
    price_revision: int
    nav: float | None = None


@dataclass(frozen=True)
class VarInputs:
    book: Book
    confidence: tuple[float, ...]
    horizon_days: int = 1
    trades: tuple[Position, ...] = ()
    contributions: bool = False
    worst_scenarios: int = 0
    nav: float | None = None
    benchmark: Benchmark | None = None
    time_decay: bool = True
    group_by: str | None = None
    # A parent's: each member's name, and its share of `book`.
    members: tuple[tuple[str, Book], ...] = ()
    # Bump when the same fields come to mean another calculation, and keep every earlier one.
    # In format 1, a position of zero had its say in the calendar.
    format: int = 2

    def to_json(self, *, with_book: bool) -> str:
        """A stored portfolio's version has all of the book but the currency that was asked for."""
        kept = {"currency", "positions", "portfolio_value"} if with_book else {"currency"}
        left_out: Any = {"book": _BOOK_FIELDS - kept, "members": True}
        return _AS_JSON.dump_json(self, exclude=left_out, exclude_none=True).decode()

    @staticmethod
    def from_dict(document: Mapping[str, Any], stored: Holding | None) -> "VarInputs":
        book = document["book"]
        return VarInputs(
            book=replace(stored.book, **book) if stored else Book.of(**book),
            confidence=tuple(document["confidence"]),
            horizon_days=document["horizon_days"],
            trades=tuple(map(position_of, document["trades"])),
            contributions=document["contributions"],
            worst_scenarios=document["worst_scenarios"],
            nav=document.get("nav"),
            benchmark=_BENCHMARK.validate_python(document.get("benchmark")),
            time_decay=document.get("time_decay", True),
            group_by=document.get("group_by"),
            members=stored.named_parts if stored else (),
            format=document["format"],
        )


_BOOK_FIELDS = {one.name for one in fields(Book)}
_AS_JSON = TypeAdapter(VarInputs)
_BENCHMARK = TypeAdapter[Benchmark | None](Benchmark | None)
