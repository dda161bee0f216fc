"""Warnings that travel with a result."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """Something the reader of a number should know. `code` is stable across releases."""

    code: str
    message: str


def listed(items: Iterable[str], *, limit: int = 10) -> str:
    """Join `items` for a message, cut short so that a wide book stays readable."""
    names = list(items)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
