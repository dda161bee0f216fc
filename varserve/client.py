"""The API's routes as methods. An argument means what the request's field of that name means."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from varserve import answers, frames, inputs
from varserve.calls import as_list, portfolio_path, told, with_warnings
from varserve.errors import ClientError, InputError, JobTimeoutError
from varserve.firm import FirmCalls
from varserve.frames import Json
from varserve.inputs import Day, Levels, Positions, Size, Spec, segment, sent
from varserve.market import MarketCalls
from varserve.notices import announce

Progress = Callable[[int, int], object]


class Client(MarketCalls, FirmCalls):
    """`url` and `api_key` default to VARSERVE_URL and VARSERVE_API_KEY.

    `timeout` is in seconds, for each attempt at a request; `retries` counts the further attempts.
    """

    def create_model(
        self, name: str, spec: Spec | None = None, *, timeout: float | None = None, **fields: Any
    ) -> answers.Answer:
        """Create a model on `symbols=` or `portfolio=`, and wait for its first fit."""
        path = f"/v1/models/{segment(name)}"
        self._call("POST", "/v1/models", sent(name=name, spec=spec, **fields))
        return told(answers.Answer(self._connection.wait(path, f"the fit of {name}", timeout)))

    def refit(
        self, name: str, *, as_of: Day | None = None, timeout: float | None = None
    ) -> answers.Answer:
        """Estimate a model again, and wait for the fit."""
        fits = f"/v1/models/{segment(name)}/fits"
        path = f"{fits}/{self._call('POST', fits, sent(as_of=as_of))['id']}"
        return told(answers.Answer(self._connection.wait(path, f"the fit of {name}", timeout)))

    def model(self, name: str) -> answers.Answer:
        """Its status, and the fit in force."""
        return self._ask("GET", f"/v1/models/{segment(name)}")

    def update_model(self, name: str, **fields: Any) -> answers.Answer:
        """Set `refit_every` or `retired`."""
        return self._ask("PATCH", f"/v1/models/{segment(name)}", fields)

    def var(
        self,
        positions: "Positions | None" = None,
        *,
        portfolio: str | None = None,
        size: Size | None = None,
        model: str | None = None,
        spec: Spec | None = None,
        confidence: Levels | None = None,
        as_of: Day | None = None,
        horizon_days: int | None = None,
        currency: str | None = None,
        portfolio_value: float | None = None,
        contributions: bool = False,
        trades: "Positions | None" = None,
        worst_scenarios: int | None = None,
        group_by: str | None = None,
        nav: float | None = None,
        benchmark: str | None = None,
        what_if: bool | None = None,
        time_decay: bool | None = None,
    ) -> answers.VarAnswer:
        """VaR and ES of `positions` or of a stored `portfolio`, after any `trades`."""
        book, file = self._read(
            positions, size, portfolio=portfolio, portfolio_value=portfolio_value, currency=currency
        )
        traded, trades_file = self._read(trades, size, currency=currency)
        inputs.check_size(size, book, traded)
        body = book | sent(
            model=model,
            spec=spec,
            confidence=confidence,
            as_of=as_of,
            horizon_days=horizon_days,
            contributions=contributions,
            trades=traded.get("positions"),
            worst_scenarios=worst_scenarios,
            group_by=group_by,
            nav=nav,
            benchmark=benchmark,
            what_if=what_if,
            time_decay=time_decay,
        )
        answer = self._call("POST", "/v1/var", body)
        return told(answers.VarAnswer(with_warnings(answer, file, trades_file)))

    def var_batch(
        self,
        portfolios: Sequence[str] | Mapping[str, Positions],
        *,
        size: Size | None = None,
        **fields: Any,
    ) -> answers.BatchAnswer:
        """One question, as for `var`, of stored portfolios or of positions under your own names."""
        if isinstance(portfolios, pd.DataFrame):  # Its columns would pass for stored portfolios.
            raise InputError("for a book in each column, pass dict(frame.items()) and size=")
        names = as_list(portfolios)
        if not all(isinstance(name, str) for name in names):
            raise InputError("a batch is a list of stored portfolios' names, or positions by name")
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"the batch names {twice[0]!r} twice; name each portfolio once")
        books: list[tuple[Any, Json]] = [(name, {}) for name in names]
        if isinstance(portfolios, Mapping):
            shared = {
                "currency": fields.get("currency"),
                "portfolio_value": fields.pop("portfolio_value", None),
            }
            books = [self._read(one, size, **shared) for one in portfolios.values()]
            inputs.check_size(size, *(book for book, _ in books))
        body = sent(portfolios=[book for book, _ in books], **fields)
        answer = self._call("POST", "/v1/var/batch", body)
        for item, (_, file) in zip(answer["items"], books, strict=True):
            item["answer"] = item["answer"] and with_warnings(item["answer"], file)
        return told(answers.BatchAnswer(answer, names))

    def stress(
        self, positions: "Positions | None" = None, *, size: Size | None = None, **fields: Any
    ) -> answers.StressAnswer:
        """`positions` or a `portfolio=` in a `period=`, in `episodes=` and under `shocks=`."""
        body, file = self._book(positions, size, **fields)
        answer = self._call("POST", "/v1/stress", body)
        return told(answers.StressAnswer(with_warnings(answer, file)))

    def valuation(
        self, positions: "Positions | None" = None, *, size: Size | None = None, **fields: Any
    ) -> answers.ValuationAnswer:
        """The value and sensitivities of each of `positions`, or of those of a `portfolio=`."""
        body, file = self._book(positions, size, **fields)
        answer = self._call("POST", "/v1/valuations", body)
        return told(answers.ValuationAnswer(with_warnings(answer, file)))

    def replay(self, id: str) -> answers.Answer:
        """Compute a stored answer again from the data as it then stood; see `["identical"]`."""
        return told(answers.Answer(self._call("POST", f"/v1/var/{segment(id)}/replay")))

    def var_change(self, id: str, *, since: str | None = None) -> answers.ChangeAnswer:
        """Why VaR changed since an earlier answer: by default, the previous official forecast."""
        answer = self._call("GET", f"/v1/var/{segment(id)}/change", query={"since": since})
        return told(answers.ChangeAnswer(answer))

    def routine(self, portfolio: str) -> answers.Answer:
        """What a portfolio is enrolled with, and how far each has got."""
        return self._ask("GET", f"{portfolio_path(portfolio)}/routine")

    def wait_for_routine(self, portfolio: str, *, timeout: float | None = None) -> answers.Answer:
        """Until the routine has dealt with every change so far. See each forecast's `error`."""
        path, started = f"{portfolio_path(portfolio)}/routine", time.monotonic()
        while True:
            state = self._call("GET", path)
            if not any(one["pending"] for one in state["forecasts"]):
                return told(answers.Answer(state))
            waited = time.monotonic() - started
            if timeout is not None and waited >= timeout:
                raise JobTimeoutError(
                    f"the routine of {portfolio} is still at work after {timeout:g} s", state
                )
            time.sleep(min(0.05 + waited / 10, 1.0))

    def put_routine(self, portfolio: str, forecasts: Sequence[Mapping[str, Any]]) -> answers.Answer:
        """Have each new day's prices produce these forecasts, such as `{"model": "daily"}`."""
        path = f"{portfolio_path(portfolio)}/routine"
        return told(answers.Answer(self._call("PUT", path, {"forecasts": forecasts})))

    def forecasts(self, portfolio: str, **params: Any) -> pd.DataFrame:
        """A portfolio's official forecasts, a row for each answer and level."""
        return frames.forecast_table(self.items(f"{portfolio_path(portfolio)}/forecasts", **params))

    def submit_pnl(
        self, portfolio: str, pnl: inputs.Pnl, *, dry_run: bool = False
    ) -> answers.PnlAnswer:
        """Submit or correct realised P&L by date, positive for a profit."""
        file = inputs.as_file(pnl)
        body = file.read() if file else {"days": inputs.pnl_days(pnl)}
        query = (file.options if file else {}) | {"dry_run": dry_run}
        answer = self._call("POST", f"{portfolio_path(portfolio)}/pnl", body, query)
        return told(answers.PnlAnswer(answer))

    def pnl(
        self,
        portfolio: str,
        *,
        start: Day | None = None,
        end: Day | None = None,
        pnl: Literal["actual", "hypothetical"] | None = None,
    ) -> pd.DataFrame:
        """Stored P&L beside its forecasts, a row for each day, label and level."""
        return frames.pnl_table(
            self.items(f"{portfolio_path(portfolio)}/pnl", start=start, end=end, pnl=pnl)
        )

    def running_backtest(
        self,
        portfolio: str,
        *,
        model: str | None = None,
        window: int | None = None,
        pnl: Literal["actual", "hypothetical"] | None = None,
    ) -> answers.BacktestAnswer:
        """Whether a portfolio's forecasts have held, by the P&L submitted or else computed."""
        path, query = (
            f"{portfolio_path(portfolio)}/backtest",
            {"model": model, "window": window, "pnl": pnl},
        )
        return told(answers.BacktestAnswer(self._call("GET", path, query=query)))

    def backtest(
        self,
        positions: "Positions | None" = None,
        *,
        specs: Spec | Sequence[Spec],
        portfolio: str | None = None,
        size: Size | None = None,
        confidence: Levels | None = None,
        start: Day | None = None,
        end: Day | None = None,
        refit_every: int | None = 1,
        horizon_days: int | None = None,
        currency: str | None = None,
        portfolio_value: float | None = None,
        time_decay: bool | None = None,
        wait: bool = True,
        progress: Progress | None = None,
        timeout: float | None = None,
    ) -> answers.BacktestAnswer:
        """Replay history under each spec. `refit_every=None` fits once."""
        book, file = self._book(
            positions, size, portfolio=portfolio, portfolio_value=portfolio_value, currency=currency
        )
        body = book | sent(confidence=confidence, start=start, end=end)
        body |= sent(horizon_days=horizon_days, time_decay=time_decay)
        body["specs"] = [specs] if isinstance(specs, str | Mapping) else list(specs)
        job = self._call("POST", "/v1/backtests", body | {"refit_every": refit_every})
        started = answers.BacktestAnswer(with_warnings(job, file))
        if started.warnings:
            self._started[job["id"]] = started.json
        if not wait:
            return told(started)
        try:
            return self.wait_for_backtest(job["id"], progress=progress, timeout=timeout)
        except ClientError:
            announce(started.warnings)
            raise

    def wait_for_backtest(
        self, id: str, *, progress: Progress | None = None, timeout: float | None = None
    ) -> answers.BacktestAnswer:
        """`progress` gets the days done and their total, as they change."""
        path = f"/v1/backtests/{segment(id)}"
        job = self._connection.wait(path, f"backtest {id}", timeout, progress)
        return told(answers.BacktestAnswer(with_warnings(job, self._started.get(id, {}))))

    def cancel_backtest(self, id: str) -> None:
        self._call("POST", f"/v1/backtests/{segment(id)}/cancel")

    def backtest_days(self, id: str, *, label: str | None = None) -> pd.DataFrame:
        """The days computed so far, a row for each day, label and level."""
        return frames.backtest_table(self.items(f"/v1/backtests/{segment(id)}/days", label=label))
