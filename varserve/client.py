"""The API's routes as methods. An argument means what the request's field of that name means."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar
from uuid import uuid4

import httpx
import pandas as pd

from varserve import answers, frames, inputs
from varserve.connection import Connection
from varserve.errors import ClientError, InputError
from varserve.frames import Json
from varserve.inputs import Day, Levels, Positions, Size, Spec, segment, sent
from varserve.notices import announce, warnings_by_code, warnings_in

_Answer = TypeVar("_Answer", bound=answers.Answer)
Progress = Callable[[int, int], object]


class Client:
    """`url` and `api_key` default to VARSERVE_URL and VARSERVE_API_KEY.

    `timeout` is in seconds, for each attempt at a request; `retries` counts the further attempts.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 300,
        retries: int = 4,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._connection = Connection(url, api_key, timeout, retries, transport)
        self._call = self._connection.call
        # Backtests whose file of positions drew warnings, which the service does not keep.
        self._started: dict[str, Json] = {}

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def request(
        self, method: str, path: str, json: Any = None, params: Mapping[str, Any] | None = None
    ) -> Any:
        """Any route, with the usual retries, errors and warnings. Returns its JSON or its text."""
        response = self._connection.send(method.upper(), path, json, params)
        if "json" not in response.headers.get("content-type", ""):
            return response.text
        announce(warnings_in(document := response.json()))
        return document

    def items(self, path: str, **params: Any) -> list[Any]:
        """Every item of any list, from all its pages."""
        items = self._connection.items(path, params)
        announce(warnings_by_code(items))
        return items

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
            return _told(answers.UploadAnswer(answer))
        series, empty = inputs.price_series(prices, symbol)
        body = {"series": [one | terms for one in series]}
        answer = self._call("POST", "/v1/prices", body, query)
        if empty:
            message = f"Left out, with nothing but NaN: {', '.join(empty)}."
            answer["warnings"].append({"code": "no_prices", "message": message})
        return _told(answers.UploadAnswer(answer))

    def prices(
        self, symbols: str | Sequence[str], *, start: Day | None = None, end: Day | None = None
    ) -> pd.DataFrame:
        """Stored closes, a column for each symbol."""
        columns = {}
        for symbol in _listed(symbols):
            path = f"/v1/series/{inputs.symbol_segment(symbol)}/prices"
            rows = self.items(path, start=start, end=end)
            columns[symbol] = frames.table(rows, ["date"], ["close"])["close"]
        return pd.DataFrame(columns).sort_index()

    def update_series(self, symbol: str, **terms: Any) -> answers.Answer:
        """Set a series' `currency`, `pair` or `changes`."""
        path = f"/v1/series/{inputs.symbol_segment(symbol)}"
        return _told(answers.Answer(self._call("PATCH", path, terms)))

    def put_portfolio(
        self,
        name: str,
        positions: Positions,
        *,
        size: Size | None = None,
        portfolio_value: float | None = None,
        currency: str | None = None,
        effective: Day | None = None,
        limits: Sequence[Mapping[str, Any]] | None = None,
        dry_run: bool = False,
    ) -> answers.PortfolioAnswer:
        """Create a portfolio, or give it new positions. A limit is like `{"var": 50_000}`."""
        path = _portfolio(name)
        book, file = self._book(positions, size, portfolio_value=portfolio_value, currency=currency)
        body = book | sent(effective=effective, limits=limits)
        answer = _with_warnings(self._call("PUT", path, body, {"dry_run": dry_run}), file)
        return _told(answers.PortfolioAnswer(answer | sent(understood=file.get("understood"))))

    def portfolio(self, name: str, *, as_of: Day | None = None) -> answers.PortfolioAnswer:
        answer = self._call("GET", _portfolio(name), query={"as_of": as_of})
        return _told(answers.PortfolioAnswer(answer))

    def create_model(
        self, name: str, spec: Spec | None = None, *, timeout: float | None = None, **fields: Any
    ) -> answers.Answer:
        """Create a model on `symbols=` or `portfolio=`, and wait for its first fit."""
        path = f"/v1/models/{segment(name)}"
        self._call("POST", "/v1/models", sent(name=name, spec=spec, **fields))
        return _told(answers.Answer(self._connection.wait(path, f"the fit of {name}", timeout)))

    def refit(
        self, name: str, *, as_of: Day | None = None, timeout: float | None = None
    ) -> answers.Answer:
        """Estimate a model again, and wait for the fit."""
        fits = f"/v1/models/{segment(name)}/fits"
        path = f"{fits}/{self._call('POST', fits, sent(as_of=as_of))['id']}"
        return _told(answers.Answer(self._connection.wait(path, f"the fit of {name}", timeout)))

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
        )
        answer = self._call("POST", "/v1/var", body)
        return _told(answers.VarAnswer(_with_warnings(answer, file, trades_file)))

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
        names = _listed(portfolios)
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
            item["answer"] = item["answer"] and _with_warnings(item["answer"], file)
        return _told(answers.BatchAnswer(answer, names))

    def stress(
        self, positions: "Positions | None" = None, *, size: Size | None = None, **fields: Any
    ) -> answers.StressAnswer:
        """`positions` or a `portfolio=` in a `period=`, in `episodes=` and under `shocks=`."""
        body, file = self._book(positions, size, **fields)
        answer = self._call("POST", "/v1/stress", body)
        return _told(answers.StressAnswer(_with_warnings(answer, file)))

    def replay(self, id: str) -> answers.Answer:
        """Compute a stored answer again from the data as it then stood; see `["identical"]`."""
        return _told(answers.Answer(self._call("POST", f"/v1/var/{segment(id)}/replay")))

    def put_routine(self, portfolio: str, forecasts: Sequence[Mapping[str, Any]]) -> answers.Answer:
        """Have each new day's prices produce these forecasts, such as `{"model": "daily"}`."""
        path = f"{_portfolio(portfolio)}/routine"
        return _told(answers.Answer(self._call("PUT", path, {"forecasts": forecasts})))

    def forecasts(self, portfolio: str, **params: Any) -> pd.DataFrame:
        """A portfolio's official forecasts, a row for each answer and level."""
        return frames.forecast_table(self.items(f"{_portfolio(portfolio)}/forecasts", **params))

    def submit_pnl(
        self, portfolio: str, pnl: inputs.Pnl, *, dry_run: bool = False
    ) -> answers.PnlAnswer:
        """Submit or correct realised P&L by date, positive for a profit."""
        file = inputs.as_file(pnl)
        body = file.read() if file else {"days": inputs.pnl_days(pnl)}
        query = (file.options if file else {}) | {"dry_run": dry_run}
        answer = self._call("POST", f"{_portfolio(portfolio)}/pnl", body, query)
        return _told(answers.PnlAnswer(answer))

    def pnl(
        self, portfolio: str, *, start: Day | None = None, end: Day | None = None
    ) -> pd.DataFrame:
        """Stored P&L beside its forecasts, a row for each day, label and level."""
        return frames.pnl_table(self.items(f"{_portfolio(portfolio)}/pnl", start=start, end=end))

    def running_backtest(
        self, portfolio: str, *, model: str | None = None, window: int | None = None
    ) -> answers.BacktestAnswer:
        """Whether a portfolio's forecasts have held, by the P&L submitted."""
        path, query = f"{_portfolio(portfolio)}/backtest", {"model": model, "window": window}
        return _told(answers.BacktestAnswer(self._call("GET", path, query=query)))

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
        currency: str | None = None,
        portfolio_value: float | None = None,
        wait: bool = True,
        progress: Progress | None = None,
        timeout: float | None = None,
    ) -> answers.BacktestAnswer:
        """Replay history under each spec. `refit_every=None` fits once."""
        book, file = self._book(
            positions, size, portfolio=portfolio, portfolio_value=portfolio_value, currency=currency
        )
        body = book | sent(confidence=confidence, start=start, end=end)
        body["specs"] = [specs] if isinstance(specs, str | Mapping) else list(specs)
        job = self._call("POST", "/v1/backtests", body | {"refit_every": refit_every})
        started = answers.BacktestAnswer(_with_warnings(job, file))
        if started.warnings:
            self._started[job["id"]] = started.json
        if not wait:
            return _told(started)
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
        return _told(answers.BacktestAnswer(_with_warnings(job, self._started.get(id, {}))))

    def cancel_backtest(self, id: str) -> None:
        self._call("POST", f"/v1/backtests/{segment(id)}/cancel")

    def backtest_days(self, id: str, *, label: str | None = None) -> pd.DataFrame:
        """The days computed so far, a row for each day, label and level."""
        return frames.backtest_table(self.items(f"/v1/backtests/{segment(id)}/days", label=label))

    def _book(self, positions: Any, size: Size | None, **fields: Any) -> tuple[Json, Json]:
        """For a call in which `size` can only be about these positions."""
        book, file = self._read(positions, size, **fields)
        inputs.check_size(size, book)
        return book, file

    def _read(self, positions: Any, size: Size | None, **fields: Any) -> tuple[Json, Json]:
        """A request's fields, and for a file of positions what the service said on reading it."""
        if positions is None:
            return sent(**fields), {}
        if not (file := inputs.as_file(positions)):
            scaled = fields.get("portfolio_value") is not None
            listed = inputs.position_list(positions, size, scaled=scaled)
            return sent(positions=listed, **fields), {}
        if lost := file.options.keys() & {"portfolio_value", "currency", "effective"}:
            raise InputError(f"{min(lost)} is not an option of a File; pass it to the method")
        # Only this route reads positions from a file. A dry run stores nothing.
        query = {name: fields.get(name) for name in ("portfolio_value", "currency")}
        query |= file.options | {"dry_run": True}
        read = self._call("PUT", _portfolio(f"file-{uuid4().hex}"), file.read(), query)
        return sent(positions=read["positions"], **fields), read


def _portfolio(name: str) -> str:
    return f"/v1/portfolios/{segment(name)}"


def _listed(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _with_warnings(answer: Json, *files: Json) -> Json:
    """What the reader assumed about a file bears on every number that comes from it."""
    own = answer.get("warnings", [])
    read = [one for file in files for one in file.get("warnings", ()) if one not in own]
    return answer | {"warnings": read + own} if read else answer


def _told(answer: _Answer) -> _Answer:
    announce(answer.warnings)
    return answer
