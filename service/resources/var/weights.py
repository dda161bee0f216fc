"""How much of a book its doubtful series are, which grades its warnings and gives its coverage."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from service.resources.portfolios.books import Book
from service.resources.var.forecaster import Forecaster, MarketForecast
from varcore.book.positions import Exposures
from varcore.book.sizes import shares, wildness


@dataclass(frozen=True)
class Weights:
    """What part of a book a fault in each series can reach, and what part is filled for each."""

    shares: Mapping[str, float]
    filled: Mapping[str, float]

    @property
    def nbytes(self) -> int:
        return 100 * (len(self.shares) + len(self.filled))


@dataclass(frozen=True)
class _Doubts:
    """For each series that a warning names, its wildness and the columns that depend on it.

    `filled` has, for each column, the largest share of days that one of its series lacks, and that
    series, which may be an exchange rate. None of this depends on the positions.
    """

    suspects: Mapping[str, tuple[float, list[str]]]
    filled: Mapping[str, tuple[float, str]]

    @property
    def nbytes(self) -> int:
        return 200 * (len(self.suspects) + len(self.filled))

    def weights(self, sizes: Mapping[str, float]) -> Weights:
        total = sum(map(abs, sizes.values())) or 1.0
        found = {
            symbol: wild * sum(abs(sizes.get(column, 0.0)) for column in columns) / total
            for symbol, (wild, columns) in self.suspects.items()
        }
        filled = defaultdict[str, float](float)
        for column, (share, symbol) in self.filled.items():
            filled[symbol] += abs(sizes.get(column, 0.0)) * share / total
        return Weights(found, filled)


def weigher(
    forecaster: Forecaster, book: Book, market: MarketForecast
) -> Callable[[Exposures], Weights]:
    """From the book's exposures to its weights, with nothing left to fetch."""
    notices = (*market.notices, *getattr(market.forecast, "notices", ()))
    named = frozenset(name for one in notices if one.severity != "info" for name in one.symbols)
    if not (market.coverage or named):
        return lambda _: Weights({}, {})
    cache, day, quotes = forecaster.context.cache, market.as_of, market.quotes

    def find_doubts() -> _Doubts:
        conversions = quotes.conversions
        wanted = tuple(head for head in quotes.heads if head.symbol in named)
        prices = replace(quotes, heads=wanted).load(forecaster.session, cache)
        suspects = {name: (wildness(prices[name], day), list[str]()) for name in prices}
        for column, one in conversions.items():
            for leg in suspects.keys() & {*one.times, *one.over}:
                suspects[leg][1].append(column)
        for name in () if conversions else suspects:
            suspects[name][1].append(name)
        own = {one.symbol: one.filled / (one.filled + one.observed) for one in market.coverage}
        legs = {name: one.times + one.over for name, one in conversions.items()}
        filled = {
            column: max(lacking)
            for column in conversions or own
            if (lacking := [(own[one], one) for one in legs.get(column, [column]) if one in own])
        }
        return _Doubts(suspects, filled)

    doubts = cache.get_or_compute(("doubts", market.key, named), find_doubts)
    if not (book.instruments or market.valuation.point_values):
        return doubts.weights

    def find() -> Weights:
        """An exposure in points or contracts is no measure of size."""
        data = forecaster.market_data(market.quotes, book)
        filled = doubts.weights(book.sizes(data, day)).filled if doubts.filled else {}
        return Weights(shares(book.positions, book.weight_scale, data, day, named), filled)

    found = cache.get_or_compute(("weights", market.key, book, named), find)
    return lambda _: found
