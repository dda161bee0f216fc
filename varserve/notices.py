"""The warnings in an answer, however deep they lie, and their way to the caller."""

import inspect
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

_SEVERITIES = ("info", "warning", "critical")


class ServiceWarning(UserWarning):
    """Something that the reader of a number should know. `about` is a label or a portfolio.

    `severity` is `info`, `warning` or `critical`.
    """

    def __init__(
        self, code: str, message: str, about: str | None = None, severity: str = "warning"
    ) -> None:
        super().__init__(code, message, about, severity)
        self.code, self.message, self.about, self.severity = code, message, about, severity

    def __str__(self) -> str:
        subject = f"{self.about}: " if self.about else ""
        return f"{subject}{self.message} ({self.code})"


def warnings_in(document: Any, about: str | None = None) -> list[ServiceWarning]:
    return [ServiceWarning(*found) for found in dict.fromkeys(_walk(document, about))]


def _walk(node: Any, about: str | None) -> Iterator[tuple[str, str, str | None, str]]:
    if isinstance(node, dict):
        for name, value in node.items():
            if name == "warnings" and isinstance(value, list):
                yield from (
                    (one["code"], one["message"], about, one.get("severity", "warning"))
                    for one in value
                )
            elif name == "last_250_days":
                overall = set(_walk(node.get("report"), about))
                for code, message, _, severity in (
                    one for one in _walk(value, about) if one not in overall
                ):
                    yield code, f"On the last 250 days: {message}", about, severity
            else:
                yield from _walk(value, about)
    elif isinstance(node, list):
        for item in node:
            if isinstance(item, dict):
                yield from _walk(item, item.get("label") or item.get("portfolio") or about)


def warnings_by_code(items: list[Any]) -> list[ServiceWarning]:
    """One for each code, since a list may repeat a warning on thousands of days."""
    found = defaultdict(list)
    for item in items:
        for one in {one.code: one for one in warnings_in(item)}.values():
            found[one.code].append(one)
    summaries = []
    for code, own in found.items():
        worst = max(own, key=lambda one: _SEVERITIES.index(one.severity))
        message = f"In {len(own)} of {len(items)} items, such as: {worst.message}"
        summaries.append(ServiceWarning(code, message, None, worst.severity))
    return summaries


def announce(found: Iterable[ServiceWarning]) -> None:
    """Issue them from the caller's line, every time: `warnings.warn` would hide a repeat.

    Those that are only `info` stay in the answer.
    """
    frame = inspect.currentframe()
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    place, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
    for warning in (one for one in found if one.severity != "info"):
        warnings.warn_explicit(warning, ServiceWarning, place, frame.f_lineno, module)
