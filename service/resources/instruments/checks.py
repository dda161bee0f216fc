"""What is stored must be something that can be priced."""

from collections.abc import Mapping, Sequence
from datetime import date

from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.prices.market_data import quote_active
from service.resources.prices.reading import load, refuse_retired, require_heads
from varcore import PriceSeries
from varcore.book.instruments.catalog import Definitions, curves_of, factors_of, nodes_of
from varcore.book.instruments.definitions import Bond, FxForward, Instrument, Option, dated
from varcore.book.instruments.market import LevelsOn, naming
from varcore.book.instruments.pricing import notices_of, price
from varcore.market.curves import CurveDefinition, check_yield_unit
from varcore.notices import Notice, listed


def _check_rates(session: Session, cache: Cache, symbols: frozenset[str], unit: str) -> None:
    refuse_retired(heads := require_heads(session, symbols))
    if relative := [head.symbol for head in heads if head.changes != "absolute"]:
        raise RequestError(
            f"a rate or a spread moves in absolute changes, but {listed(relative)} has log "
            f'changes; PATCH /v1/series/{relative[0]} with {{"changes": "absolute"}}, or upload '
            f"with ?changes=absolute"
        )
    check_yield_unit(load(session, cache, heads), unit)


def check_curve(
    session: Session, cache: Cache, name: str, curve: CurveDefinition, definitions: Definitions
) -> None:
    known = definitions.curves.get(name)
    if known and known.currency != curve.currency:
        raise RequestError(
            f"the curve {name} is of {known.currency}, and instruments may rely on that; give a "
            f"curve of {curve.currency} another name"
        )
    with naming(f"the curve {name}"):
        _check_rates(session, cache, curve.symbols, curve.unit)


def with_terms_dated(session: Session, option: Option, known: Instrument | None) -> Option:
    """A definition outlives splits. A strike that is sent again keeps the day that it had."""
    if option.terms_on:
        return option
    latest = require_heads(session, [option.underlying])[0].last
    day = option.quoted_on or min(latest, date.today(), option.expiry)
    if isinstance(known, Option) and (known.underlying, known.strike) == (
        option.underlying,
        option.strike,
    ):
        day = known.terms_on or day
    return option.model_copy(update={"terms_on": day})


def check_instruments(
    session: Session,
    cache: Cache,
    named: Sequence[tuple[str, Instrument]],
    definitions: Definitions,
    revision: int,
    *,
    until: date = date.max,
) -> tuple[list[Instrument], tuple[Notice, ...]]:
    """Price each on its latest day up to `until`, and date its quote to that day."""
    factors: set[str] = set()
    for name, one in named:
        with naming(name):
            factors |= factors_of(one, definitions)
    checked = [one for _, one in named]
    bonds = [one for one in checked if isinstance(one, Bond)]
    for unit, symbol in {(one.spread_unit, one.spread_series) for one in bonds}:
        if unit and symbol:
            _check_rates(session, cache, frozenset([symbol]), unit)
    forwards = [one for one in checked if isinstance(one, FxForward)]
    for bought, sold in {(one.bought, one.currency) for one in forwards}:
        quote_active(session, cache, frozenset([bought]), sold, revision)
    refuse_retired(heads := require_heads(session, factors))
    history = load(session, cache, heads)
    by_day: dict[date, list[int]] = {}
    for index, one in enumerate(checked):
        if not isinstance(one, FxForward):
            day = one.quoted_on or min(until, _latest_day(one, definitions, history))
            by_day.setdefault(day, []).append(index)
            # The quote of one that has since ended is of some earlier day, which only it can say.
            checked[index] = dated(one, day) if day < one.ends else one
    priced = []
    for day, indices in by_day.items():
        names, instruments = [named[i][0] for i in indices], [checked[i] for i in indices]
        levels = LevelsOn(history, day)
        priced.append(price(instruments, definitions, day, levels, names=names, history=history))
    return checked, notices_of(priced)


def _latest_day(
    instrument: Instrument, definitions: Definitions, history: Mapping[str, PriceSeries]
) -> date:
    curves = [definitions.curves[name].symbols for name in curves_of(instrument, definitions)]
    own = factors_of(instrument, definitions) - nodes_of(instrument, definitions)
    needs = [*curves, *({symbol} for symbol in own)]
    return min(max(history[symbol].last for symbol in either) for either in needs)
