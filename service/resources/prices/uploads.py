"""Prices from a file."""

from dataclasses import replace
from typing import Any

from service.files import Limits, PriceFile, read_prices
from service.platform.context import Context
from service.platform.errors import CurrencyError
from service.resources.prices.schemas import UploadQuery
from service.resources.prices.terms import absolute_symbols, terms_of
from varcore.market.currencies import major_unit
from varcore.notices import Notice, listed


def read_series(
    context: Context, content: bytes, query: UploadQuery
) -> tuple[PriceFile, dict[str, dict[str, Any]]]:
    """The file, and the terms that it and the query declare for each of its series."""
    with context.transaction(one_write=True) as session:
        absolute = absolute_symbols(session)
    file = read_prices(
        content,
        query,
        Limits(max_bytes=context.settings.max_body_bytes),
        absolute=lambda symbol: query.changes == "absolute" or symbol in absolute,
    )
    asked = query.model_dump(include={"currency", "changes"}, exclude_none=True)
    declared = dict.fromkeys([*file.series, *file.returns], asked)
    if query.currency is None:
        for symbol, code in _new_currencies(context, file).items():
            declared[symbol] = asked | {"currency": code}
    elif overruled := [
        f"{symbol} in {code}"
        for symbol, code in file.currencies.items()
        if major_unit(code) != major_unit(query.currency)
    ]:
        message = f"The file has {listed(overruled)}, but ?currency= makes it {query.currency}."
        file = replace(file, notices=(*file.notices, Notice("mixed_currencies", message)))
    return file, declared


def _new_currencies(context: Context, file: PriceFile) -> dict[str, str]:
    """Those of the series that have none yet. GBp and GBX are one; GBp and GBP are not."""
    if not file.currencies:
        return {}
    with context.transaction() as session:
        known = terms_of(session, file.currencies.keys())
    new = {}
    for symbol, code in file.currencies.items():
        if (terms := known.get(symbol)) is None or terms.currency is None:
            new[symbol] = code
        elif not terms.pair and major_unit(terms.currency) != major_unit(code):
            raise CurrencyError(
                f"{symbol} is stored in {terms.currency}, but the file says {code}; convert the "
                f"prices, or change the currency of the whole history with PATCH "
                f"/v1/series/{symbol}, or if the file is wrong, name the currency with ?currency= "
                f"and its code"
            )
    return new
