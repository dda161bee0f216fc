"""A book's risk as a share of its NAV, and beside a benchmark."""

import math
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

from service.platform.errors import RequestError
from service.resources.access.desks import firm_wide
from service.resources.portfolios.books import Book
from service.resources.portfolios.holdings import pinned_holding
from service.resources.portfolios.merging import apart_from, converted
from service.resources.portfolios.navs import NoNavError, nav_of
from service.resources.portfolios.netting import scaled
from service.resources.portfolios.requested import requested_snapshot
from service.resources.portfolios.schemas import BookRequest
from service.resources.portfolios.store import PortfolioSnapshot
from service.resources.var.calculation import RiskResult, measure_any
from service.resources.var.forecaster import Forecaster
from service.resources.var.inputs import Benchmark, VarInputs
from service.resources.var.schemas import RiskAnswer, VarRequest
from varcore import Position, VarError
from varcore.notices import Notice
from varcore.risk.losses import LossDistribution
from varcore.stress import TRADING_YEAR

# A benchmark whose net value is a smaller share of its gross has no size to scale by.
_LEAST_NET = 1e-6


@dataclass(frozen=True)
class Comparison:
    """The losses of a benchmark at the size of the NAV, and of the book less that."""

    benchmark: LossDistribution
    difference: LossDistribution

    def ratio(self, var: float, confidence: float) -> float | None:
        own = self.benchmark.risk(confidence).var
        return var / own if own > 0 else None


class Fund:
    """A measured book. Limits use the NAV and benchmark of `stored`, whatever was asked for."""

    def __init__(
        self,
        forecaster: Forecaster,
        risk: RiskResult,
        time_decay: bool,
        stored: PortfolioSnapshot | None = None,
    ) -> None:
        self.forecaster, self.risk, self._stored = forecaster, risk, stored
        self._time_decay = time_decay
        self.notices: list[Notice] = []
        self._comparisons: dict[tuple[Benchmark, float], Comparison] = {}

    @cached_property
    def nav(self) -> float | None:
        return self._nav_of(self._stored) if self._stored else None

    @cached_property
    def comparison(self) -> Comparison | None:
        """With the stored benchmark."""
        benchmark = self._stored_benchmark
        return self._compare(benchmark, self.nav) if benchmark and self.nav else None

    def answer(self, request: VarRequest, inputs: VarInputs) -> tuple[VarInputs, list[RiskAnswer]]:
        """`inputs` with the NAV and the benchmark pinned, and the results."""
        if (nav := request.nav or self.nav) is None:
            if request.benchmark:
                raise NoNavError('a benchmark is scaled to the NAV, and there is none; send "nav"')
            return inputs, self.risk.results
        benchmark = self._pin(request.benchmark) if request.benchmark else self._stored_benchmark
        inputs = replace(inputs, nav=nav, benchmark=benchmark)
        return inputs, self.results(inputs)

    def results(self, inputs: VarInputs) -> list[RiskAnswer]:
        if (nav := inputs.nav) is None:
            return self.risk.results
        versus = self._compare(inputs.benchmark, nav) if inputs.benchmark else None
        results = []
        for one in self.risk.results:
            figures: dict[str, float | None]
            figures = {"var_fraction": one.var / nav, "es_fraction": one.es / nav}
            if versus:
                yearly = versus.difference.variance * TRADING_YEAR / inputs.horizon_days
                figures["relative_var"] = versus.difference.risk(one.confidence).var
                figures["var_ratio"] = versus.ratio(one.var, one.confidence)
                figures["tracking_error"] = math.sqrt(yearly) / nav
            results.append(one.model_copy(update=figures))
        return results

    @cached_property
    def _stored_benchmark(self) -> Benchmark | None:
        """Its faults must not cost the book its VaR, nor show a desk what it holds."""
        portfolio = self._stored.portfolio if self._stored else None
        if not (portfolio and (name := portfolio.benchmark)):
            return None
        try:
            with firm_wide():
                benchmark = self._pin(name)
            self._compare(benchmark, self.nav or 1.0)
        except (RequestError, VarError):
            message = (
                f"The benchmark {name} could not be measured as of {self._day}. A request that "
                f'names it as its "benchmark" is told why.'
            )
            self.notices.append(Notice("benchmark_unavailable", message))
            return None
        return benchmark

    @property
    def _day(self) -> date:
        return self.risk.market.as_of

    def _nav_of(self, stored: PortfolioSnapshot) -> float | None:
        assert stored.portfolio is not None
        session, latest = self.forecaster.session, self.forecaster.as_of is None
        return nav_of(session, stored.portfolio.id, stored.holding, self._day, latest=latest)

    def _pin(self, name: str) -> Benchmark:
        session, cache = self.forecaster.session, self.forecaster.context.cache
        stored = requested_snapshot(session, cache, BookRequest(portfolio=name), self._day)
        return Benchmark(name, stored.version_ids, self.forecaster.revision, self._nav_of(stored))

    def _compare(self, benchmark: Benchmark, nav: float) -> Comparison:
        if (benchmark, nav) not in self._comparisons:
            book, size = self._sized(benchmark)
            alone = Book(scaled(book, nav / size), None, book.currency)
            own = self.risk.book
            short = apart_from(own, scaled(book, -nav / size), benchmark.name)
            less = Book((*own.positions, *short), own.portfolio_value, book.currency)
            self._comparisons[benchmark, nav] = Comparison(
                *(self._measure(one, benchmark).losses for one in (alone, less))
            )
        return self._comparisons[benchmark, nav]

    def _sized(self, benchmark: Benchmark) -> tuple[Book, float]:
        """Its positions in the book's currency and today's shares, and what they amount to."""
        session, cache = self.forecaster.session, self.forecaster.context.cache
        ids, revision = benchmark.version_ids, benchmark.price_revision
        stored = pinned_holding(session, cache, ids, revision).book
        currency = self.risk.market.quotes.currency or stored.currency
        measured = self._measure(converted(stored, currency), benchmark)
        size = math.fsum(measured.values.values())
        if stated := benchmark.nav or stored.portfolio_value or (0 if stored.in_money else 1):
            unit = converted(Book((Position("", value=stated),), None, stored.currency), currency)
            size = unit.exposures(measured.gathered.closes)[""]
        if size <= _LEAST_NET * math.fsum(map(abs, measured.values.values())):
            raise NoNavError(
                f"the benchmark {benchmark.name!r} has no positive value to scale by; give it a "
                f'"nav"'
            )
        return measured.book, size

    def _measure(self, book: Book, benchmark: Benchmark) -> RiskResult:
        forecaster = replace(
            self.forecaster, as_of=self._day, exact=True, revision=benchmark.price_revision
        )
        inputs = VarInputs(
            book, tuple(forecaster.confidences), forecaster.horizon, time_decay=self._time_decay
        )
        risk, notices = measure_any(inputs, forecaster, self.risk.market.spec)
        self.notices += notices
        return risk
