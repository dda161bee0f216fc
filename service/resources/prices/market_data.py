"""Which series price a set of symbols in one currency, and how."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.database.direct import Direct
from service.platform.errors import CurrencyError, UnknownSymbolError
from service.resources.prices.reading import (
    LATEST_REVISION,
    SeriesVersion,
    load,
    refuse_retired,
    unknown_symbols_message,
    versions_at,
)
from service.resources.prices.tables import Series
from varcore import PriceSeries
from varcore.book.instruments.catalog import Definitions
from varcore.book.market_data import MarketData
from varcore.market.currencies import Conversion, Rate, exchange, major_unit
from varcore.market.series import Proxy
from varcore.notices import Notice, listed

_BYTES_PER_SERIES = 500
# Once so many series have been asked for at one revision, a firm's books will want the rest.
_MANY = 1000
_LATEST = Direct(LATEST_REVISION)


@dataclass(frozen=True)
class MarketDataRef:
    """`heads` includes the exchange rates. `columns` converts prices, if any need it.

    Two that are equal give the same prices, so this is the data version in cache keys.
    `revision` is enough to find them again.
    """

    heads: tuple[SeriesVersion, ...]
    currency: str | None
    columns: tuple[tuple[str, Conversion], ...]
    notices: tuple[Notice, ...]
    revision: int = field(compare=False)
    proxies: tuple[SeriesVersion, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.heads, self.currency, self.columns, self.proxies))

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SERIES * len(self.heads)

    @property
    def width(self) -> int:
        return len(self.columns or self.heads)

    @property
    def conversions(self) -> dict[str, Conversion]:
        return dict(self.columns)

    @cached_property
    def rates(self) -> list[str]:
        """The exchange rates that are used."""
        return [head.symbol for head in self.heads if head.pair] if self.columns else []

    @cached_property
    def has_splits(self) -> bool:
        return any(one.split != 1 for head in self.heads for one in head.actions)

    def load(self, session: Session, cache: Cache) -> dict[str, PriceSeries]:
        """As stored, not yet converted, each with its proxy."""
        prices = load(session, cache, [head for head in self.heads if head.id])
        if not self.proxies:
            return prices
        proxies = load(session, cache, self.proxies)
        for head in self.heads:
            if head.proxy in proxies:
                proxy = Proxy(head.proxy, proxies[head.proxy])
                own = prices.get(head.symbol)
                prices[head.symbol] = (
                    replace(own, proxy=proxy) if own else PriceSeries.unlisted(proxy)
                )
        return prices

    def market(
        self, session: Session, cache: Cache, definitions: Definitions | None = None
    ) -> MarketData:
        definitions = definitions or Definitions()
        return MarketData(self.load(session, cache), self.conversions, self.currency, definitions)


def latest_revision(session: Session) -> int:
    """Changes commit in the order of their revisions, so this number pins every series."""
    [(revision,)] = _LATEST.run(session, {}).fetchall()
    return int(revision)


def quote(
    session: Session, cache: Cache, symbols: frozenset[str], currency: str | None, revision: int
) -> MarketDataRef:
    """As of `revision`. Without a `currency`, the series must share one."""
    return cache.get_or_compute(
        ("quotes", symbols, currency, revision),
        lambda: _quote(session, cache, symbols, currency, revision),
    )


def quote_active(
    session: Session, cache: Cache, symbols: frozenset[str], currency: str | None, revision: int
) -> MarketDataRef:
    """For new work, which may not use a retired series."""
    quotes = quote(session, cache, symbols, currency, revision)
    refuse_retired(quotes.heads)
    return quotes


def held_series(
    session: Session, symbols: Collection[str], currency: str | None, revision: int
) -> tuple[dict[str, SeriesVersion], list[SeriesVersion]]:
    """The series among `symbols`, the rest of which are cash, and all rates, newest first."""
    return _held(session, versions_at(session, symbols, revision), symbols, currency)


@dataclass(frozen=True)
class _Catalogue:
    """The series looked up so far at one revision, and all the exchange rates."""

    series: dict[str, SeriesVersion | None] = field(default_factory=dict)
    rates: frozenset[str] = frozenset()

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SERIES * len(self.series)


def _remembered(
    session: Session, cache: Cache, symbols: frozenset[str], revision: int
) -> list[SeriesVersion]:
    """`versions_at`, which a new book of known series then need not ask the database for."""
    known = cache.get(("catalogue", revision)) or _Catalogue()
    if (unknown := symbols.difference(known.series)) or not known.series:
        if len(known.series) > _MANY:
            unknown = unknown.union(session.scalars(select(Series.symbol))).difference(known.series)
        heads = versions_at(session, unknown, revision)
        found = dict.fromkeys(unknown) | {head.symbol: head for head in heads}
        known = _Catalogue(
            known.series | found, frozenset(head.symbol for head in heads if head.pair)
        )
        cache.put(("catalogue", revision), known)
    return [head for symbol in sorted(symbols | known.rates) if (head := known.series[symbol])]


def _held(
    session: Session, heads: Sequence[SeriesVersion], symbols: Collection[str], currency: str | None
) -> tuple[dict[str, SeriesVersion], list[SeriesVersion]]:
    held = {head.symbol: head for head in heads if head.symbol in symbols}
    rates = sorted(
        (one for one in heads if one.pair and one.id and not one.retired), key=lambda one: -one.id
    )
    if unknown := sorted(set(symbols) - held.keys() - _money(currency, rates)):
        raise UnknownSymbolError(unknown_symbols_message(session, unknown))
    return held, rates


def _quote(
    session: Session, cache: Cache, symbols: frozenset[str], currency: str | None, revision: int
) -> MarketDataRef:
    held, rate_heads = _held(
        session, _remembered(session, cache, symbols, revision), symbols, currency
    )
    own = {name: held[name].currency if name in held else name for name in sorted(symbols)}
    base = currency or _shared_currency(own)
    notices = _assumed(own, base) + _not_cash(held, base, rate_heads)
    if len(held) == len(own) and set(own.values()) <= {base, None}:
        proxies = _proxies(session, held.values(), revision)
        # The lowest revision that pins them, so that other uploads leave the answer alone.
        pin = max(head.revision for head in (*held.values(), *proxies))
        return MarketDataRef(tuple(held.values()), base, (), notices, pin, proxies)

    assert base is not None, "something is priced in a currency"
    rates = [_rate(head) for head in rate_heads]
    prices = {code: exchange(code, base, rates) for code in {*own.values(), base} if code}
    conversions = {}
    for symbol, code in own.items():
        if (price := prices[code or base]) is None:
            raise _no_rate(code or base, base, [name for name in own if own[name] == code])
        if symbol not in held:
            conversions[symbol] = price
        elif held[symbol].pair and _rate(held[symbol]).base == base:
            conversions[symbol] = Conversion()
            notices += (_riskless(held[symbol]),)
        else:
            conversions[symbol] = Conversion((symbol,)) * price
    used = {name for one in conversions.values() for name in one.times + one.over}
    used_rates = [head for head in rate_heads if head.symbol in used]
    if not (heads := tuple(sorted({*held.values(), *used_rates}))):
        raise CurrencyError(f"the book holds only cash in {base}, so nothing is at risk")
    notices += _rivals(used_rates, rate_heads)
    proxies = _proxies(session, heads, revision)
    return MarketDataRef(heads, base, tuple(conversions.items()), notices, revision, proxies)


def _proxies(
    session: Session, heads: Iterable[SeriesVersion], revision: int
) -> tuple[SeriesVersion, ...]:
    if not (named := {head.proxy for head in heads if head.proxy}):
        return ()
    return tuple(head for head in versions_at(session, named, revision) if head.symbol in named)


def _rate(head: SeriesVersion) -> Rate:
    assert head.pair is not None
    return Rate(head.symbol, *head.pair.split("/"))


def _money(base: str | None, rates: Sequence[SeriesVersion]) -> set[str | None]:
    """The currencies in which a book can hold cash."""
    return {base, *(code for head in rates for code in _rate(head)[1:])}


def _shared_currency(own: Mapping[str, str | None]) -> str | None:
    examples = {major_unit(code)[0]: symbol for symbol, code in own.items() if code}
    if len(examples) > 1:
        mixed = listed(f"{symbol} in {code}" for code, symbol in examples.items())
        raise CurrencyError(
            f'the series are priced in different currencies ({mixed}); send a base "currency" to '
            f"convert them to"
        )
    return next(iter(examples), None)


def _assumed(own: Mapping[str, str | None], base: str | None) -> tuple[Notice, ...]:
    unknown = [symbol for symbol, code in own.items() if code is None]
    if len(unknown) in (0, len(own)):
        return ()
    message = f"No currency is set for {listed(unknown)}; the prices are taken to be in {base}."
    return (Notice("currency_assumed", message, symbols=unknown),)


def _not_cash(
    held: Collection[str], base: str | None, rates: Sequence[SeriesVersion]
) -> tuple[Notice, ...]:
    money = _money(base, rates)
    if not (named := sorted(symbol for symbol in held if symbol in money)):
        return ()
    message = f"A series is named {listed(named)}, so that position is in the series, not in cash."
    return (Notice("series_not_cash", message),)


def _no_rate(code: str, base: str, symbols: Sequence[str]) -> CurrencyError:
    pair = f"{major_unit(code)[0]}/{major_unit(base)[0]}"
    return CurrencyError(
        f"no exchange rate converts {code} (the currency of {listed(symbols)}) to {base}; upload "
        f'one and mark it with PATCH /v1/series/{{symbol}} and {{"pair": "{pair}"}}; an inverse '
        f"or a cross rate serves too"
    )


def _riskless(head: SeriesVersion) -> Notice:
    _, base, other = _rate(head)
    message = (
        f"A position in {head.symbol} is cash in {base}, the base currency, so it has no risk. "
        f"For {other} cash, hold the symbol {other}."
    )
    return Notice("base_currency_cash", message)


def _rivals(used: Sequence[SeriesVersion], rates: Sequence[SeriesVersion]) -> tuple[Notice, ...]:
    pairs = [set(_rate(head)[1:]) for head in rates]
    return tuple(
        Notice("several_rates", f"Several series quote {head.pair}; {head.symbol} is the newest.")
        for head in used
        if pairs.count(set(_rate(head)[1:])) > 1
    )
