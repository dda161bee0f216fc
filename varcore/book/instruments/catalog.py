"""What is defined, and which series an instrument depends on."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import assert_never

from varcore.book.instruments.definitions import Bond, FxForward, Instrument, Option, Swap
from varcore.errors import InvalidInputError
from varcore.market.currencies import major_unit
from varcore.market.curves import CurveDefinition, ImpliedVolatility
from varcore.notices import listed

_BYTES_PER_ENTRY = 1000


@dataclass(frozen=True, eq=False)
class Definitions:
    """Curves by name, and the rest by symbol. `currencies` and `pairs` are the series' terms."""

    curves: Mapping[str, CurveDefinition] = field(default_factory=dict)
    volatilities: Mapping[str, ImpliedVolatility] = field(default_factory=dict)
    proxies: Mapping[str, str] = field(default_factory=dict)
    instruments: Mapping[str, Instrument] = field(default_factory=dict)
    currencies: Mapping[str, str] = field(default_factory=dict)
    pairs: Mapping[str, str] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        entries = len(self.instruments) + len(self.curves) + len(self.volatilities)
        return _BYTES_PER_ENTRY * entries + 100 * (len(self.currencies) + len(self.proxies))

    def curve(self, name: str, currency: str | None = None) -> CurveDefinition:
        if (curve := self.curves.get(name)) is None:
            known = f"; there are {listed(sorted(self.curves))}" if self.curves else ""
            raise InvalidInputError(
                f"there is no curve {name}{known}; define it with PUT /v1/curves/{name}"
            )
        if currency not in (None, curve.currency):
            raise InvalidInputError(
                f"the curve {name} is of {curve.currency}, but one of {currency} is needed"
            )
        return curve

    def volatility_source(self, underlying: str) -> str | None:
        """The series whose nodes move the volatility of options on this one: itself or a proxy."""
        symbol: str | None = underlying
        seen = set()
        while symbol is not None and symbol not in self.volatilities and symbol not in seen:
            seen.add(symbol)
            symbol = self.proxies.get(symbol)
        return symbol if symbol in self.volatilities else None

    def rates_of(self, option: Option) -> tuple[float | str | None, float | str | None]:
        """Its rate and its yield. For one not given, a currency's only curve, or else None."""
        currency = self.currencies.get(option.underlying)
        foreign = self.pairs.get(option.underlying, "").partition("/")[0] or None
        rate = self._rate(option.rate, currency and major_unit(currency)[0])
        return rate, rate if option.on_future else self._rate(option.dividend_yield, foreign)

    def _rate(self, given: float | str | None, currency: str | None) -> float | str | None:
        if isinstance(given, str):
            self.curve(given, currency)
        if given is not None:
            return given
        names = [name for name, curve in self.curves.items() if curve.currency == currency]
        return names[0] if len(names) == 1 else None


def dependencies(one: Instrument) -> Hashable:
    """Instruments for which this is equal have the same curves, factors and currencies."""
    match one:
        case Option():
            return one.underlying, one.rate, one.dividend_yield, one.on_future
        case Bond():
            return one.currency, one.curve, one.spread_series
        case Swap():
            return one.currency, one.curve, None
        case FxForward():
            return one.pair, one.curves
        case _:
            assert_never(one)


def unlike(instruments: Iterable[Instrument]) -> Collection[Instrument]:
    """One of each group with the same dependencies. A wide book has few."""
    return {dependencies(one): one for one in instruments}.values()


def curves_of(instrument: Instrument, definitions: Definitions) -> frozenset[str]:
    """The names of its curves. One that is not defined, or of another currency, is refused."""
    match instrument:
        case Option():
            rates = definitions.rates_of(instrument)
            return frozenset(rate for rate in rates if isinstance(rate, str))
        case Bond() | Swap():
            named = [(instrument.currency, instrument.curve)]
        case FxForward():
            named = [(code, one) for code, one in instrument.curves if isinstance(one, str)]
        case _:
            assert_never(instrument)
    for currency, name in named:
        definitions.curve(name, currency)
    return frozenset(name for _, name in named)


def nodes_of(instrument: Instrument, definitions: Definitions) -> frozenset[str]:
    """Those of its factors that may lack a level, as long as another node carries their curve."""
    nodes = [definitions.curves[name].symbols for name in curves_of(instrument, definitions)]
    if isinstance(instrument, Option) and (
        source := definitions.volatility_source(instrument.underlying)
    ):
        nodes.append(definitions.volatilities[source].symbols)
    return frozenset().union(*nodes)


def factors_of(instrument: Instrument, definitions: Definitions) -> frozenset[str]:
    """The series that its value depends on."""
    nodes = nodes_of(instrument, definitions)
    if isinstance(instrument, Option):
        return nodes | {instrument.underlying}
    if isinstance(instrument, Bond) and instrument.spread_series:
        return nodes | {instrument.spread_series}
    return nodes


def currencies_of(instrument: Instrument) -> frozenset[str]:
    """The currencies whose prices its value depends on, before any conversion."""
    if isinstance(instrument, FxForward):
        return frozenset((instrument.bought, instrument.currency))
    return frozenset()


def currency_of(instrument: Instrument, definitions: Definitions) -> str | None:
    """That of its value. An option's is its underlying's, which may be a minor unit or not set."""
    if isinstance(instrument, Option):
        return definitions.currencies.get(instrument.underlying)
    return instrument.currency
