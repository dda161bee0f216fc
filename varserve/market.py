"""The client's methods for the market data that all portfolios share."""

from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd

from varserve import answers, frames, inputs
from varserve.calls import Calls, as_list, told
from varserve.inputs import Day, sent


class MarketCalls(Calls):
    def upload_prices(
        self,
        prices: inputs.Prices,
        *,
        symbol: str | None = None,
        currency: str | None = None,
        changes: Literal["log", "absolute"] | None = None,
        dry_run: bool = False,
    ) -> answers.UploadAnswer:
        """Register, append or correct closes: a column for each symbol, with NaN for no price."""
        terms, query = sent(currency=currency, changes=changes), {"dry_run": dry_run}
        if file := inputs.as_file(prices):
            options = file.options | sent(symbol=symbol) | terms | query
            answer = self._call("POST", "/v1/prices", file.read(), options)
            return told(answers.UploadAnswer(answer))
        series, empty = inputs.price_series(prices, symbol)
        body = {"series": [one | terms for one in series]}
        answer = self._call("POST", "/v1/prices", body, query)
        if empty:
            message = f"Left out, with nothing but NaN: {', '.join(empty)}."
            answer["warnings"].append({"code": "no_prices", "message": message})
        return told(answers.UploadAnswer(answer))

    def prices(
        self, symbols: str | Sequence[str], *, start: Day | None = None, end: Day | None = None
    ) -> pd.DataFrame:
        """Stored closes, a column for each symbol."""
        columns = {}
        for symbol in as_list(symbols):
            path = f"/v1/series/{inputs.symbol_segment(symbol)}/prices"
            rows = self.items(path, start=start, end=end)
            columns[symbol] = frames.table(rows, ["date"], ["close"])["close"]
        return pd.DataFrame(columns).sort_index()

    def update_series(self, symbol: str, **terms: Any) -> answers.Answer:
        """Set a series' `currency`, `pair`, `changes`, `proxy` or `implied_volatility`."""
        path = f"/v1/series/{inputs.symbol_segment(symbol)}"
        return told(answers.Answer(self._call("PATCH", path, terms)))

    def add_action(
        self, symbol: str, date: Day, *, split: float | None = None, dividend: float | None = None
    ) -> answers.Answer:
        """Declare a split or a dividend. `date` is the first day priced after it."""
        return self._ask("POST", _actions(symbol), sent(date=date, split=split, dividend=dividend))

    def actions(self, symbol: str) -> pd.DataFrame:
        return frames.table(self.items(_actions(symbol)), ["id"], ("date", "split", "dividend"))

    def withdraw_action(self, symbol: str, id: str) -> answers.Answer:
        return self._ask("DELETE", f"{_actions(symbol)}/{inputs.segment(id)}")

    def put_curve(self, name: str, **fields: Any) -> answers.Answer:
        """Define a curve by its `currency`, `kind`, `unit` and `nodes`."""
        return self._ask("PUT", f"/v1/curves/{inputs.segment(name)}", fields)

    def curve(self, name: str) -> answers.Answer:
        return self._ask("GET", f"/v1/curves/{inputs.segment(name)}")

    def put_instrument(self, symbol: str, **terms: Any) -> answers.Answer:
        """Define an instrument by its `kind` and that kind's terms."""
        return self._ask("PUT", f"/v1/instruments/{inputs.symbol_segment(symbol)}", terms)

    def instrument(self, symbol: str) -> answers.Answer:
        return self._ask("GET", f"/v1/instruments/{inputs.symbol_segment(symbol)}")


def _actions(symbol: str) -> str:
    return f"/v1/series/{inputs.symbol_segment(symbol)}/actions"
