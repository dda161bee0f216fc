"""What an answer is computed from, apart from the model and the prices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from service.resources.portfolios.books import Book, position_documents, position_of
from service.resources.portfolios.columns import rows_of, used_columns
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
        book: dict[str, Any] = {"currency": self.book.currency}
        if with_book:
            book["portfolio_value"] = self.book.portfolio_value
            book["columns"] = used_columns(self.book.positions)
        document = vars(self) | {"book": book, "trades": position_documents(self.trades)}
        del document["members"]
        return to_json(document, exclude_none=True).decode()

    @staticmethod
    def from_dict(document: Mapping[str, Any], stored: Holding | None) -> "VarInputs":
        book = {name: value for name, value in document["book"].items() if value is not None}
        if columns := book.pop("columns", None):  # The first release stored `positions`.
            book["positions"] = rows_of(columns)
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


_BENCHMARK = TypeAdapter[Benchmark | None](Benchmark | None)
