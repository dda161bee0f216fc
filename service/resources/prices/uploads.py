"""Prices from a file."""

from typing import Any

from service.files import Limits, PriceFile, read_prices
from service.platform.context import Context
from service.resources.prices.schemas import UploadQuery
from service.resources.prices.terms import absolute_symbols


def read_series(
    context: Context, content: bytes, query: UploadQuery
) -> tuple[PriceFile, dict[str, dict[str, Any]]]:
    """The file, and the terms that it and the query declare for each of its series."""
    with context.transaction() as session:
        absolute = absolute_symbols(session)
    file = read_prices(
        content,
        query,
        Limits(max_bytes=context.settings.max_body_bytes),
        absolute=lambda symbol: query.changes == "absolute" or symbol in absolute,
    )
    terms = query.model_dump(include={"currency", "changes"}, exclude_none=True)
    return file, dict.fromkeys([*file.series, *file.returns], terms)
