"""The client's methods for portfolios, their fills and limits, and events."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from varserve import answers, frames, inputs
from varserve.calls import Calls, as_list, portfolio_path, told, with_warnings
from varserve.frames import Json
from varserve.inputs import Day, Positions, Size, segment, sent


class FirmCalls(Calls):
    def put_portfolio(
        self,
        name: str,
        positions: "Positions | None" = None,
        *,
        members: Sequence[str] | None = None,
        size: Size | None = None,
        portfolio_value: float | None = None,
        currency: str | None = None,
        effective: Day | None = None,
        limits: Sequence[Mapping[str, Any]] | None = None,
        nav: float | None = None,
        benchmark: str | None = None,
        dry_run: bool = False,
    ) -> answers.PortfolioAnswer:
        """Create a portfolio, or give it new positions or members.

        A limit is like `{"var": 50_000}` or `{"var_fraction": 0.2, "horizon_days": 20}`.
        """
        path, parts = portfolio_path(name), None if members is None else as_list(members)
        book, file = self._book(positions, size, portfolio_value=portfolio_value, currency=currency)
        terms = sent(
            members=parts, effective=effective, limits=limits, nav=nav, benchmark=benchmark
        )
        answer = with_warnings(self._call("PUT", path, book | terms, {"dry_run": dry_run}), file)
        return told(answers.PortfolioAnswer(answer | sent(understood=file.get("understood"))))

    def portfolio(self, name: str, *, as_of: Day | None = None) -> answers.PortfolioAnswer:
        answer = self._call("GET", portfolio_path(name), query={"as_of": as_of})
        return told(answers.PortfolioAnswer(answer))

    def update_portfolio(self, name: str, **fields: Any) -> answers.PortfolioAnswer:
        """Set its `limits`, `nav`, `benchmark` or `retired`. None removes a NAV or a benchmark."""
        return told(answers.PortfolioAnswer(self._call("PATCH", portfolio_path(name), fields)))

    def add_trades(
        self, portfolio: str, trades: pd.DataFrame | Sequence[Mapping[str, Any]]
    ) -> answers.TradesAnswer:
        """Add fills: each has an `id`, a position's fields, and perhaps a `date`."""
        path, body = f"{portfolio_path(portfolio)}/trades", {"trades": inputs.trade_list(trades)}
        return told(answers.TradesAnswer(self._call("POST", path, body)))

    def trades(self, portfolio: str) -> pd.DataFrame:
        """The fills so far, by id."""
        rows = [one | one["position"] for one in self.items(f"{portfolio_path(portfolio)}/trades")]
        used = [name for name in inputs.POSITION_FIELDS if any(name in row for row in rows)]
        return frames.table(rows, ["id"], ("date", *used, "key"))

    def limits(
        self, portfolio: str, *, model: str | None = None, spec: str | None = None
    ) -> answers.LimitsAnswer:
        """The use of every limit at every horizon, now: by default, under its routine's models."""
        path, query = f"{portfolio_path(portfolio)}/limits", {"model": model, "spec": spec}
        return told(answers.LimitsAnswer(self._call("GET", path, query=query)))

    def limit_history(self, portfolio: str) -> list[Json]:
        """Each change, with its `key` and the limits `before` and `after`."""
        return self.items(f"{portfolio_path(portfolio)}/limits/history")

    def events(
        self,
        cursor: str | None = None,
        *,
        type: str | Sequence[str] | None = None,
        portfolio: str | None = None,
    ) -> tuple[list[Json], str | None]:
        """All the events after `cursor`, and the cursor to pass the next time."""
        events: list[Json] = []
        while True:
            query = {"cursor": cursor, "type": type, "portfolio": portfolio}
            page = self._call("GET", "/v1/events", query=query)
            if page["next"] is None:
                return events, cursor
            events += page["items"]
            cursor = page["next"]

    def follow_events(
        self, cursor: str | None = None, *, every: float = 1, **filters: Any
    ) -> Iterator[tuple[list[Json], str | None]]:
        """What `events` returns, whenever there are more. It asks `every` so many seconds."""
        while True:
            events, cursor = self.events(cursor, **filters)
            if events:
                yield events, cursor
            time.sleep(every)

    def create_webhook(self, url: str, *, types: Sequence[str] | None = None) -> answers.Answer:
        """Keep the answer's `["secret"]`: it is not shown again."""
        return self._ask("POST", "/v1/webhooks", sent(url=url, types=types and as_list(types)))

    def webhooks(self) -> list[Json]:
        return self.items("/v1/webhooks")

    def delete_webhook(self, id: str) -> answers.Answer:
        return self._ask("DELETE", f"/v1/webhooks/{segment(id)}")

    def deliveries(self, id: str, *, status: str | None = None) -> list[Json]:
        """What a webhook has been sent and is owed, with the log of attempts."""
        return self.items(f"/v1/webhooks/{segment(id)}/deliveries", status=status)
