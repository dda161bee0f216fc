"""How much of a book its doubtful series are, which grades its warnings and gives its coverage."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from service.resources.portfolios.books import Book
from service.resources.var.forecaster import Forecaster, MarketForecast
from varcore.book.positions import Exposures
from varcore.book.sizes import shares, wildness
from varcore.market.panel import legs_of


@dataclass(frozen=True)
class Weights:
    """What part of a book a fault in each series can reach, and what part of its days is filled."""

    shares: Mapping[str, float]
    filled_share: float

    @property
    def nbytes(self) -> int:
        return 100 * len(self.shares)


@dataclass(frozen=True)
class _Doubts:
    """For each series that a warning names, its wildness and the columns that depend on it.

    `filled` is the share of each column's days. None of this depends on the positions.
    """

    suspects: Mapping[str, tuple[float, list[str]]]
    filled: Mapping[str, float]

    @property
    def nbytes(self) -> int:
        return 200 * (len(self.suspects) + len(self.filled))

    def weights(self, sizes: Mapping[str, float]) -> Weights:
        total = sum(map(abs, sizes.values())) or 1.0
        found = {
            symbol: wild * sum(abs(sizes.get(column, 0.0)) for column in columns) / total
            for symbol, (wild, columns) in self.suspects.items()
        }
        filled = sum(abs(sizes.get(column, 0.0)) * share for column, share in self.filled.items())
        return Weights(found, filled / total)


def weigher(
    forecaster: Forecaster, book: Book, market: MarketForecast
) -> Callable[[Exposures], Weights]:
    """From the book's exposures to its weights, with nothing left to fetch."""
    notices = (*market.notices, *getattr(market.forecast, "notices", ()))
    named = frozenset(name for one in notices if one.severity != "info" for name in one.symbols)
    if not (market.coverage or named):
        return lambda _: Weights({}, 0.0)
    cache, day, quotes = forecaster.context.cache, market.as_of, market.quotes

    def find_doubts() -> _Doubts:
        series, conversions = (
            dict.fromkeys(head.symbol for head in quotes.heads),
            quotes.conversions,
        )
        wanted = tuple(head for head in quotes.heads if head.symbol in named)
        prices = replace(quotes, heads=wanted).load(forecaster.session, cache)
        suspects = {name: (wildness(prices[name], day), list[str]()) for name in prices}
        for column, one in conversions.items():
            for leg in suspects.keys() & {*one.times, *one.over}:
                suspects[leg][1].append(column)
        for name in () if conversions else suspects:
            suspects[name][1].append(name)
        own = {one.symbol: one.filled / (one.filled + one.observed) for one in market.coverage}
        filled = {
            column: max(
                (own.get(leg, 0.0) for leg in legs_of(column, series, conversions)), default=0.0
            )
            for column in (conversions or series if own else ())
        }
        return _Doubts(suspects, {column: share for column, share in filled.items() if share})

    doubts = cache.get_or_compute(("doubts", market.key, named), find_doubts)
    if not (book.instruments or market.valuation.point_values):
        return doubts.weights

    def find() -> Weights:
        """An exposure in points or contracts is no measure of size."""
        data = forecaster.market_data(market.quotes, book)
        filled = doubts.weights(book.sizes(data, day)).filled_share if doubts.filled else 0.0
        return Weights(shares(book.positions, book.weight_scale, data, day, named), filled)

    found = cache.get_or_compute(("weights", market.key, book, named), find)
    return lambda _: found
