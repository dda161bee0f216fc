"""Setting a portfolio's limits, NAV and benchmark, which must make sense together."""

from datetime import date

from sqlalchemy import exists, select
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import RequestError
from service.resources.access.desks import refuse_desk
from service.resources.portfolios.books import Book
from service.resources.portfolios.limits import bounds, limited, set_limits
from service.resources.portfolios.memberships import above
from service.resources.portfolios.navs import NoNavError, nav_of, nav_on
from service.resources.portfolios.schemas import Terms
from service.resources.portfolios.store import newest_snapshot, require_active
from service.resources.portfolios.tables import Nav, Portfolio
from service.resources.portfolios.versions import present_day
from varcore.notices import Notice

_ON_NAV = {"var_fraction", "es_fraction", "var_ratio"}


def set_terms(
    session: Session, cache: Cache, portfolio: Portfolio, terms: Terms, key: str | None
) -> tuple[Notice, ...]:
    """The caller holds the portfolio's row for update."""
    if terms.limits is not None:
        set_limits(session, portfolio, [one.model_dump() for one in terms.limits], key)
    if "nav" in terms.model_fields_set:
        _set_nav(session, cache, portfolio, terms, key)
    if "benchmark" in terms.model_fields_set and terms.benchmark != portfolio.benchmark:
        _set_benchmark(session, portfolio, terms.benchmark)
    session.flush()
    measures, name = limited(portfolio.limits), portfolio.name
    if "var_ratio" in measures and portfolio.benchmark is None:
        raise RequestError(f'a limit on var_ratio needs a "benchmark", and {name!r} has none')
    if not (measures or portfolio.benchmark):
        return ()
    held = newest_snapshot(session, cache, portfolio)
    nav = nav_of(session, portfolio.id, held.holding, date.max)
    if (measures & _ON_NAV or portfolio.benchmark) and not nav:
        what = "a benchmark" if portfolio.benchmark else f"a limit on {min(measures & _ON_NAV)}"
        summed = ", or give each member one in the parent's currency" if held.tree else ""
        raise NoNavError(f'{what} needs a NAV, and portfolio {name!r} has none; send "nav"{summed}')
    return _small_limits(portfolio, held.book) if terms.limits else ()


def _set_nav(
    session: Session, cache: Cache, portfolio: Portfolio, terms: Terms, key: str | None
) -> None:
    day = terms.effective or date.min
    if not terms.effective and session.scalar(
        select(exists().where(Nav.portfolio_id == portfolio.id))
    ):
        day, _ = present_day(session, cache, portfolio)
    if terms.nav == nav_on(session, portfolio.id, day):
        return
    summing = [one for one in above(session, portfolio.id) if not nav_on(session, one.id, date.max)]
    if any(limited(one.limits) & _ON_NAV for one in (portfolio, *summing)):
        refuse_desk("change a NAV that a limit is measured against")
    dated = terms.effective is not None
    session.add(
        Nav(portfolio_id=portfolio.id, effective=day, dated_by_caller=dated, nav=terms.nav, key=key)
    )


def _set_benchmark(session: Session, portfolio: Portfolio, name: str | None) -> None:
    if name == portfolio.name:
        raise RequestError(f"portfolio {name!r} cannot be its own benchmark")
    if name is not None:
        require_active(session, name)
    if "var_ratio" in limited(portfolio.limits):
        refuse_desk("change a benchmark that a limit is measured against")
    portfolio.benchmark = name


def _small_limits(portfolio: Portfolio, book: Book) -> tuple[Notice, ...]:
    amounts = [one["limit"] for one in bounds(portfolio.limits) if one["measure"] in ("var", "es")]
    if not amounts or min(amounts) >= 1:
        return ()
    if not book.in_money and book.portfolio_value is None:
        return ()
    message = (
        f"The limit of {min(amounts):g} is an amount of money. For a share of the NAV, send "
        f'"var_fraction" or "es_fraction".'
    )
    return (Notice("limit_in_money", message),)
