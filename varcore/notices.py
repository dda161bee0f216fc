"""Warnings that travel with a result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

# How the number was made; it may be noticeably off; do not act on it unchecked.
Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

# Any other code is a warning. This also serves notices that were stored without a severity.
_USUAL: Mapping[Severity, str] = {
    "info": "as_of_moved base_currency_cash bekk_form composite_likelihood days_dropped "
    "history_revised multiplier_inherited other_currency paths_reduced period_cut "
    "portfolio_value_kept portfolio_value_unused prices_carried reestimated returns_indexed",
    "critical": "desk_test_failed limit_breached limit_unchecked likely_split negative_var "
    "not_daily pnl_scale pnl_sign price_jump unscaled_weights",
}
_BY_CODE = {code: severity for severity, codes in _USUAL.items() for code in codes.split()}

# The shares of a book's risk from which a fault is a warning, and critical.
_NOTICEABLE, _GRAVE = 0.02, 0.2


@dataclass(frozen=True, init=False)
class Notice:
    """Something the reader of a number should know. `code` is stable across releases.

    `symbols` are given where it concerns those series alone, and so matters less to a book that
    holds little of them.
    """

    code: str
    message: str
    severity: Severity
    symbols: tuple[str, ...]

    def __init__(
        self, code: str, message: str, severity: Severity | None = None, symbols: Iterable[str] = ()
    ) -> None:
        severity = severity or usual_severity(code)
        vars(self).update(code=code, message=message, severity=severity, symbols=tuple(symbols))

    def graded(self, shares: Mapping[str, float]) -> "Notice":
        """No graver than its symbols' `shares` of a book warrant."""
        if not self.symbols or not shares.keys() >= set(self.symbols):
            return self
        most = severity_of(sum(shares[symbol] for symbol in self.symbols))
        return replace(self, severity=min(self.severity, most, key=SEVERITIES.index))


def graded(
    notices: Sequence[Notice], shares: Callable[[], Mapping[str, float]]
) -> tuple[Notice, ...]:
    """For one book, whose `shares` are worked out only if they can matter."""
    if not any(one.symbols and one.severity != "info" for one in notices):
        return tuple(notices)
    found = shares()
    return tuple(one.graded(found) for one in notices)


def usual_severity(code: str) -> Severity:
    return _BY_CODE.get(code, "warning")


def severity_of(share: float) -> Severity:
    """Of a fault that touches, or moves, this share of a book's risk."""
    return SEVERITIES[int(share >= _NOTICEABLE) + int(share >= _GRAVE)]


def listed(items: Iterable[str], *, limit: int = 10) -> str:
    """Join `items` for a message, cut short so that a wide book stays readable."""
    names = list(items)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more
