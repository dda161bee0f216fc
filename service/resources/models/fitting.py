"""Asking for a fit. Whatever can be refused is refused here, before anything is stored."""

from dataclasses import asdict
from datetime import date

from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from service.platform.cache import Cache
from service.platform.errors import ConflictError
from service.platform.jobs.queue import enqueue
from service.resources.models.samples import calendar_terms, sample_digest
from service.resources.models.schemas import ModelRequest
from service.resources.models.tables import Model, ModelFit
from service.resources.models.tasks import fit_model
from service.resources.portfolios.books import Book
from service.resources.portfolios.currencies import in_currency
from service.resources.portfolios.factors import at_risk, table_of
from service.resources.portfolios.store import require_active, snapshot_of
from service.resources.portfolios.tables import Portfolio
from service.resources.prices.market_data import latest_revision, quote_active
from varcore import Position, Spec
from varcore.book.sizes import shares
from varcore.models.estimation import check_sample, check_width
from varcore.notices import Notice, graded
from varcore.risk.forecasts import no_revaluation_error

# Ahead of every chunk of a backtest.
_PRIORITY = 100

_EQUAL_WEIGHTS = Notice(
    "equal_weights",
    "This spec models one portfolio's returns and none was named, so it is fitted to equal values "
    "of the symbols. For another mix its parameters are estimated afresh.",
)


def create_model(session: Session, cache: Cache, request: ModelRequest) -> Model:
    portfolio = require_active(session, request.portfolio) if request.portfolio else None
    model: Model | None = session.scalar(
        insert(Model)
        .values(
            name=request.name,
            spec=request.spec.model_dump(mode="json"),
            symbols=sorted(set(request.symbols)) if request.symbols else None,
            portfolio_id=portfolio.id if portfolio else None,
            currency=request.currency,
            refit_every=request.refit_every,
        )
        .on_conflict_do_nothing()
        .returning(Model)
    )
    if model is None:
        raise ConflictError(
            f"a model named {request.name!r} already exists; refit it with POST "
            f"/v1/models/{request.name}/fits, or choose another name"
        )
    request_fit(session, cache, model, request.as_of)
    return model


def request_fit(session: Session, cache: Cache, model: Model, as_of: date | None) -> ModelFit:
    spec = Spec.model_validate(model.spec)
    revision = latest_revision(session)
    book, notices = book_to_fit(session, cache, model, as_of, revision)
    if spec.needs_book and model.symbols and len(model.symbols) > 1:
        notices = (_EQUAL_WEIGHTS,)
    quotes = quote_active(session, cache, book.factors, book.currency, revision)
    check_width(spec, quotes.width)
    market = quotes.market(session, cache, book.definitions)
    sample = table_of(book, market, spec, as_of)
    check_sample(spec, sample.returns(), market.prices)
    if book.instruments and spec.needs_book:
        raise no_revaluation_error()
    book = book.valued_on(market.prices, sample.as_of)
    # With no portfolio the symbols count equally, whatever their kind of changes.
    by_book = (spec.calendar == "book" or book.nodes) and model.symbols is None
    notices = graded(
        (*notices, *quotes.notices, *sample.notices),
        lambda: (
            shares(book.positions, book.weight_scale, market, sample.as_of)
            if model.symbols is None
            else dict.fromkeys(market.prices, 1 / len(market.prices))
        ),
    )
    fit = ModelFit(
        model_id=model.id,
        status="queued",
        symbols=list(sample.symbols),
        currency=quotes.currency,
        exposures=book.exposures(sample.last_closes(), sample.point_values())
        if spec.needs_book
        else None,
        sizes=calendar_terms(book, market, sample.as_of) if by_book else None,
        start=sample.start,
        as_of=sample.as_of,
        price_revision=quotes.revision,
        warnings=list(map(asdict, notices)),
    )
    fit.sample_digest = sample_digest(fit, spec, market, sample)
    session.add(fit)
    session.flush()
    enqueue(session, fit_model.name, priority=_PRIORITY, fit_id=fit.id)
    return fit


def book_to_fit(
    session: Session, cache: Cache, model: Model, as_of: date | None, revision: int
) -> tuple[Book, tuple[Notice, ...]]:
    if model.symbols is None:
        portfolio = session.get_one(Portfolio, model.portfolio_id)
        snapshot = snapshot_of(session, portfolio, as_of, model.spec["calendar"])
        book, notices = in_currency(snapshot.book, model.currency), snapshot.notices
    else:
        positions = tuple(Position(symbol, value=1.0) for symbol in model.symbols)
        book, notices = Book(positions, currency=model.currency), ()
    return at_risk(session, cache, book, revision), notices
