"""Answers: the service's JSON, its warnings, and its tables as DataFrames."""

import datetime
from typing import Any, ClassVar

import pandas as pd

from varserve.errors import InputError, ProblemError
from varserve.frames import RISK, Json, pnl_table, report_table, spread, table
from varserve.inputs import POSITION_FIELDS
from varserve.notices import ServiceWarning, warnings_in

_INCREMENTS = ("incremental_var", "incremental_es")
_RELATIVE = ("var_fraction", "es_fraction", "relative_var", "var_ratio", "tracking_error")
_PART = ("value", "var", "es", "standalone_var")
_USE = ("horizon_days", "limit", "value", "use", "breached")


class Answer:
    """`answer["field"]` reads `json`. `warnings` gathers those of all its parts."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def __init__(self, json: Json) -> None:
        self.json = json
        self.warnings = warnings_in(json)

    def __getitem__(self, field: str) -> Any:
        return self.json[field]

    def __contains__(self, field: str) -> bool:
        return field in self.json

    def __repr__(self) -> str:
        parts = [getattr(self, name) for name in self._shown]
        # Left to itself, pandas hides the middle columns.
        lines = (
            [part.to_string(max_rows=40) for part in parts if len(part)]
            if parts
            else [str(self.json)]
        )
        return "\n".join([self._title(), *lines, *(f"warning: {one}" for one in self.warnings)])

    def _title(self) -> str:
        return type(self).__name__ + (" (dry run)" if self.json.get("dry_run") else "")


class UploadAnswer(Answer):
    _shown = ("series",)

    @property
    def series(self) -> pd.DataFrame:
        return table(self["series"], ["symbol"], ("added", "revised", "unchanged", "first", "last"))


class PortfolioAnswer(Answer):
    _shown = ("positions",)

    @property
    def positions(self) -> pd.DataFrame:
        """By symbol, in a form that can be sent again; weights need the `portfolio_value` too."""
        rows = self["positions"]
        used = [
            name for name in POSITION_FIELDS[1:] if any(row.get(name) is not None for row in rows)
        ]
        frame = table(rows, ["symbol"], used)
        if "multiplier" in used:
            frame["multiplier"] = frame["multiplier"].mask(
                frame["quantity"].notna() & frame["multiplier"].isna(), 1.0
            )
        return frame


class VarAnswer(Answer):
    """VaR and ES are in money, and positive for a loss."""

    _shown = ("results",)

    def _title(self) -> str:
        return f"{self['horizon_days']}-day VaR as of {self.as_of}, by {self['label']}"

    @property
    def id(self) -> str:
        return str(self["id"])

    @property
    def as_of(self) -> datetime.date:
        return datetime.date.fromisoformat(self["as_of"])

    @property
    def var(self) -> float:
        return self._only("var")

    @property
    def es(self) -> float:
        return self._only("es")

    def _only(self, measure: str) -> float:
        first, *others = self["results"]
        if others:
            raise InputError(
                f"the answer has several levels; choose one, as in "
                f"answer.results.loc[{first['confidence']}, {measure!r}]"
            )
        return float(first[measure])

    @property
    def limit_breached(self) -> bool | None:
        """None if a limit could not be checked."""
        return None if self["limit_breached"] is None else bool(self["limit_breached"])

    @property
    def results(self) -> pd.DataFrame:
        return _risk_table(self["results"])

    @property
    def limits(self) -> pd.DataFrame:
        return table(self["limits"], ["measure", "confidence"], _USE)

    @property
    def coverage(self) -> pd.DataFrame:
        """The series that lack some of the days, by symbol."""
        rows = (self["coverage"] or {}).get("series", ())
        return table(rows, ["symbol"], ("observed", "filled", "last", "proxy"))

    @property
    def limits_above(self) -> pd.DataFrame:
        """Of a pre-trade check. Beyond a desk's reach there is one row, with only `breached`."""
        rows = spread(self["limits_above"], "limits")
        return table(rows, ["portfolio"], ("measure", "confidence", *_USE))

    @property
    def members(self) -> pd.DataFrame:
        """A parent's contributions, by confidence and member."""
        return table(self._shares("members"), ["confidence", "portfolio"], _PART)

    @property
    def contributions(self) -> pd.DataFrame:
        """By confidence and symbol."""
        columns = ("value", "var", "es", "marginal_var", "standalone_var")
        return table(self._shares("contributions"), ["confidence", "symbol"], columns)

    @property
    def groups(self) -> pd.DataFrame:
        """Contributions by confidence and group."""
        return table(self._shares("groups"), ["confidence", "group"], _PART)

    def _shares(self, field: str) -> list[Json]:
        if self["results"][0]["contributions"] is None:
            raise InputError("the answer has no contributions; ask with contributions=True")
        return spread([one for one in self["results"] if one[field]], field)


def _risk_table(results: list[Json]) -> pd.DataFrame:
    optional = (*RISK[2:], *_RELATIVE, *_INCREMENTS, "diversification_benefit")
    given = [name for name in optional if any(one.get(name) is not None for one in results)]
    return table(results, ["confidence"], ("var", "es", *given))


class ChangeAnswer(Answer):
    _shown = ("results",)

    @property
    def results(self) -> pd.DataFrame:
        """By confidence. The three parts add up to `total`."""
        columns = ("before", "after", "total", "positions", "market", "model")
        return table(self["results"], ["confidence"], columns)

    @property
    def symbols(self) -> pd.DataFrame:
        """Those whose contributions changed most, by confidence and symbol."""
        rows = spread([one for one in self["results"] if one["symbols"]], "symbols")
        return table(rows, ["confidence", "symbol"], ("total", "positions", "market", "model"))


class LimitsAnswer(Answer):
    _shown = ("limits",)

    @property
    def limits(self) -> pd.DataFrame:
        return table(self["items"], ["measure", "confidence"], (*_USE, "label", "as_of"))

    @property
    def limit_breached(self) -> bool | None:
        """None if a limit could not be checked."""
        return None if self["limit_breached"] is None else bool(self["limit_breached"])


class TradesAnswer(Answer):
    _shown = ("trades",)

    @property
    def trades(self) -> pd.DataFrame:
        return table(self["trades"], ["id"], ("date", "change"))


class BatchAnswer(Answer):
    """`answers` and `errors` are by portfolio. Each error is a warning too."""

    _shown = ("results",)

    def __init__(self, json: Json, names: list[str]) -> None:
        super().__init__(json)
        self._names, self.warnings = names, []
        self.answers: dict[str, VarAnswer] = {}
        self.errors: dict[str, ProblemError] = {}
        for name, item in zip(names, json["items"], strict=True):
            self.warnings += warnings_in(item, name)
            if error := item["error"]:
                self.errors[name] = ProblemError(error["status"], error["code"], error["detail"])
                message = f"It has no VaR: {error['detail']}."
                self.warnings.append(ServiceWarning(error["code"], message, name, "critical"))
            else:
                self.answers[name] = VarAnswer(item["answer"])

    @property
    def results(self) -> pd.DataFrame:
        """A row for each portfolio and level. One that failed keeps a row, with its `error`."""
        items = [
            (item["answer"] or {"error": item["error"]["detail"]}) | {"portfolio": name}
            for name, item in zip(self._names, self["items"], strict=True)
        ]
        columns = ("confidence", "var", "es", "currency", "as_of", "limit_breached", "error")
        return table(spread(items, "results"), ["portfolio"], columns)


class StressAnswer(Answer):
    _shown = ("results", "episodes", "shocks")

    def _title(self) -> str:
        stressed = self["stressed"]
        period = f", with VaR from {stressed['start']} to {stressed['end']}" if stressed else ""
        return f"Stress test as of {self['as_of']}{period}"

    @property
    def results(self) -> pd.DataFrame:
        """Stressed VaR and ES, by confidence."""
        return _risk_table(self["stressed"]["results"] if self["stressed"] else [])

    @property
    def episodes(self) -> pd.DataFrame:
        return table(self["episodes"], ["name"], ("start", "end", "pnl"))

    @property
    def shocks(self) -> pd.DataFrame:
        return table(self["shocks"], ["name"], ("pnl",))


class ValuationAnswer(Answer):
    _shown = ("positions",)

    @property
    def positions(self) -> pd.DataFrame:
        """By symbol, with a column for each sensitivity that any of them has."""
        rows = self["positions"]
        used = dict.fromkeys(name for row in rows for name in row if name != "symbol")
        return table(rows, ["symbol"], list(used))


class PnlAnswer(Answer):
    _shown = ("days",)

    @property
    def days(self) -> pd.DataFrame:
        """A row for each day, label and level. A day with no forecast says why in `unmatched`."""
        return pnl_table(self["days"], "change")


class BacktestAnswer(Answer):
    """Of a historical backtest or a running one."""

    _shown = ("results",)

    def __init__(self, json: Json) -> None:
        super().__init__(json)
        self.warnings += _unmatched(json.get("unmatched", []), None)
        known = {day["date"] for day in json.get("unmatched", ())}
        for result in json["results"]:
            own = [day for day in result.get("unmatched", ()) if day["date"] not in known]
            self.warnings += _unmatched(own, result["label"])

    @property
    def results(self) -> pd.DataFrame:
        """The main figures of each report, by label and confidence."""
        return report_table(self["results"])

    @property
    def recommendation(self) -> str | None:
        """Which model to use and why, where several were compared."""
        comparison = self.json.get("comparison")
        return str(comparison["recommendation"]) if comparison else None


def _unmatched(days: list[Json], label: str | None) -> list[ServiceWarning]:
    """A report that leaves out a day of heavy loss would otherwise look clean."""
    if not days:
        return []
    message = f"P&L is not judged on {len(days)} day(s), first on {days[0]['date']}"
    return [ServiceWarning("unmatched", f"{message}: {days[0]['detail']}.", label)]
