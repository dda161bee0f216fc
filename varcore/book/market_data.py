"""What a book is valued on, and which of it each position depends on."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

from varcore.book.instruments.catalog import (
    Definitions,
    currencies_of,
    currency_of,
    curves_of,
    dependencies,
    factors_of,
    nodes_of,
    unlike,
)
from varcore.book.instruments.definitions import Instrument, Option
from varcore.book.instruments.market import naming
from varcore.book.instruments.volatility import FEWEST_RETURNS
from varcore.errors import InvalidInputError
from varcore.market.currencies import Conversion, major_unit
from varcore.market.series import PriceSeries
from varcore.notices import listed


@dataclass(frozen=True, eq=False)
class MarketData:
    """Series in their own units, and the `conversions` that make columns in `currency` of them.

    Without conversions each series is a column. A foreign currency's column has its code.
    """

    prices: Mapping[str, PriceSeries]
    conversions: Mapping[str, Conversion] = field(default_factory=dict)
    currency: str | None = None
    definitions: Definitions = field(default_factory=Definitions)

    @property
    def columns(self) -> Collection[str]:
        return (self.conversions or self.prices).keys()

    @cached_property
    def last(self) -> date:
        return max(one.last for one in self.prices.values())

    def close(self, symbol: str, day: date) -> float:
        """A series' last up to `day`, or its first if it starts later."""
        series = self.prices[symbol]
        return float(series.closes[max(series.row_on(day), 0)])

    def rate(self, code: str | None, day: date) -> float:
        """The price of one unit of a currency."""
        if code in (None, self.currency) or self.currency is None:
            return 1.0
        assert code is not None
        major, parts = major_unit(code)
        if major == self.currency:
            return 1 / parts
        if (conversion := self.conversions.get(major)) is None or major in self.prices:
            raise InvalidInputError(
                f"the book needs the price of {major} in {self.currency}; add an exchange rate, "
                f"and let no series have the name {major}"
            )
        legs = conversion.times + conversion.over
        return conversion.at({leg: self.close(leg, day) for leg in legs}) / parts


def risk_factors(
    instruments: Mapping[str, Instrument], definitions: Definitions, currency: str | None
) -> frozenset[str]:
    """The series that these instruments need, and the codes of the foreign currencies."""
    series: set[str] = set()
    examples = {dependencies(one): (symbol, one) for symbol, one in instruments.items()}.values()
    for symbol, one in examples:
        with naming(symbol):
            series |= factors_of(one, definitions)
    if clash := sorted(series & instruments.keys()):
        raise InvalidInputError(
            f"{listed(clash)} names both an instrument and a series that the book depends on; "
            f"give the instrument another symbol"
        )
    codes = currencies_used((one for _, one in examples), definitions)
    codes |= {definitions.currencies[one] for one in series & definitions.currencies.keys()}
    foreign = {major_unit(code)[0] for code in codes - {currency}} - {currency}
    return frozenset(series | (foreign if currency else set()))


def not_begun(
    instruments: Mapping[str, Instrument], market: MarketData, priced: Collection[str], day: date
) -> set[str]:
    """The instruments that cannot be valued on a day by which only the columns `priced` began."""
    definitions, found = market.definitions, set()
    lacking: dict[Hashable, bool] = {}
    for symbol, one in instruments.items():
        estimated = isinstance(one, Option) and one.volatility is None and one.price is None
        if (key := (dependencies(one), estimated)) not in lacking:
            own = risk_factors({symbol: one}, definitions, market.currency)
            needs = [definitions.curves[name].symbols for name in curves_of(one, definitions)]
            needs += [frozenset([name]) for name in own - nodes_of(one, definitions)]
            if isinstance(one, Option) and estimated:
                nodes = definitions.volatilities.get(one.underlying)
                if market.prices[one.underlying].row_on(day) < FEWEST_RETURNS:
                    needs.append(nodes.symbols if nodes else frozenset())
            lacking[key] = any(either.isdisjoint(priced) for either in needs)
        if lacking[key]:
            found.add(symbol)
    return found


def currencies_used(instruments: Iterable[Instrument], definitions: Definitions) -> set[str]:
    found = ({currency_of(one, definitions), *currencies_of(one)} for one in instruments)
    return {code for codes in found for code in codes if code}


def optional_factors(instruments: Iterable[Instrument], definitions: Definitions) -> frozenset[str]:
    """Nodes, each of which may lack a day while the others carry their curve."""
    return frozenset[str]().union(*(nodes_of(one, definitions) for one in unlike(instruments)))
