"""From the API's JSON to DataFrames, which keep their columns even when they have no rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

Json = dict[str, Any]

RISK = ("var", "es", "var_standard_error", "es_standard_error")

_DATES = {"date", "as_of", "fitted_on", "first", "last", "start", "end"}
_FLOATS = {
    "split",
    "dividend",
    *RISK,
    "confidence",
    "close",
    "pnl",
    "hypothetical_pnl",
    "multiplier",
}
_FLAGS = {
    "breached",
    "exception",
    "backfilled",
    "provisional",
    "positions_changed",
    "limit_breached",
}
_JUDGED = ("label", "confidence", "pnl", "var", "es", "exception", "as_of")
_TESTS = ("kupiec", "independence", "conditional_coverage")


def table(
    rows: Iterable[Mapping[str, Any]], index: Sequence[str], columns: Sequence[str]
) -> pd.DataFrame:
    names = [*index, *columns]
    frame = pd.DataFrame([[row.get(name) for name in names] for row in rows], columns=names)
    for name in names:
        if name in _DATES:
            frame[name] = pd.to_datetime(frame[name], format="%Y-%m-%d")
        elif name in _FLOATS or name.endswith("_p_value"):
            frame[name] = frame[name].astype(float)
        elif name in _FLAGS:
            frame[name] = frame[name].astype("boolean")
    return frame.set_index(list(index)) if index else frame


def spread(items: Iterable[Json], inner: str) -> list[Json]:
    """A row for each entry of an item's `inner` list. An item with none keeps one row."""
    return [item | entry for item in items for entry in item.get(inner) or [{}]]


def with_codes(item: Json) -> Json:
    return item | {"warnings": " ".join(dict.fromkeys(one["code"] for one in item["warnings"]))}


def pnl_table(days: list[Json], *more: str) -> pd.DataFrame:
    marks = ("backfilled", "provisional", "positions_changed")
    columns = (*_JUDGED, "hypothetical_pnl", "hypothetical_computed", *marks, "unmatched", *more)
    return table(spread(days, "forecasts"), ["date"], columns)


def backtest_table(days: list[Json]) -> pd.DataFrame:
    rows = spread(map(with_codes, days), "forecasts")
    return table(rows, ["date"], (*_JUDGED, "fitted_on", "warnings"))


def forecast_table(answers: list[Json]) -> pd.DataFrame:
    columns = ("label", "confidence", "var", "es", "currency", "limit_breached", "id", "warnings")
    return table(spread(map(with_codes, answers), "results"), ["as_of"], columns)


def report_table(results: list[Json]) -> pd.DataFrame:
    rows = [
        level
        | {f"{name}_p_value": level["tests"][name]["p_value"] for name in _TESTS}
        | {"label": result["label"], "zone": level["traffic_light"]["zone"], **level["losses"]}
        for result in results
        for level in result["report"]["levels"]
    ]
    p_values = [f"{name}_p_value" for name in _TESTS]
    columns = ("observations", "exceptions", "expected", "zone", *p_values, "pinball")
    return table(rows, ["label", "confidence"], columns)
