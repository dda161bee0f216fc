"""What an answer is computed from, apart from the model and the prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.portfolios.books import Book, position_documents
from varcore import Position

# Bump on any change to `to_dict`, and keep reading every earlier format.
_FORMAT = 1


@dataclass(frozen=True)
class Question:
    book: Book
    confidence: tuple[float, ...]
    horizon_days: int = 1
    trades: tuple[Position, ...] = ()
    contributions: bool = False
    worst_scenarios: int = 0

    def to_dict(self, *, with_book: bool) -> dict[str, Any]:
        return vars(self) | {
            "format": _FORMAT,
            "book": self.book.to_dict() if with_book else {"currency": self.book.currency},
            "trades": position_documents(self.trades),
        }

    @staticmethod
    def from_dict(document: Mapping[str, Any], stored_book: Book | None) -> "Question":
        book = (stored_book.to_dict() if stored_book else {}) | document["book"]
        return Question(
            book=Book.of(**book),
            confidence=tuple(document["confidence"]),
            horizon_days=document["horizon_days"],
            trades=tuple(Position(**one) for one in document["trades"]),
            contributions=document["contributions"],
            worst_scenarios=document["worst_scenarios"],
        )
