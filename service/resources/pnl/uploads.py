"""A portfolio's P&L from a file."""

from service.files import Limits, PnlFile, read_pnl
from service.platform.context import Context
from service.platform.errors import RequestError
from service.resources.pnl.schemas import MAX_DAYS, PnlQuery


def read_days(context: Context, content: bytes, query: PnlQuery) -> PnlFile:
    file = read_pnl(content, query, Limits(max_bytes=context.settings.max_body_bytes))
    if len(file.days) > MAX_DAYS:
        raise RequestError(f"send at most {MAX_DAYS} days in a request")
    return file
