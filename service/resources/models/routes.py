from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Path, Query, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from service.platform.errors import NotFoundError
from service.platform.jobs.queue import require_room
from service.platform.jobs.triggers import trigger_routine
from service.platform.web.fields import AppContext, Name
from service.platform.web.paging import ListingQuery, Page, PagingQuery, RowId
from service.platform.web.routing import resource_router
from service.resources.access.callers import Caller
from service.resources.models.diagnostics import (
    DiagnosticsQuery,
    ModelDiagnostics,
    model_diagnostics,
)
from service.resources.models.fitting import create_model, request_fit
from service.resources.models.likelihood_ratio import (
    LikelihoodRatioAnswer,
    LikelihoodRatioQuery,
    compare_fits,
)
from service.resources.models.schemas import (
    FitAnswer,
    FitRequest,
    ModelAnswer,
    ModelPatch,
    ModelRequest,
    ModelSummary,
    PresetAnswer,
)
from service.resources.models.store import (
    estimates_of,
    fit_in_force,
    last_requested_fit,
    require_active_model,
    require_model,
    require_own,
)
from service.resources.models.tables import Model, ModelFit
from service.resources.portfolios.tables import Portfolio
from varcore import PRESETS
from varcore.models.reports import fit_report
from varcore.presets import DEFAULT_PRESET

router = resource_router("models")


@router.get("/presets")
def list_presets(paging: PagingQuery) -> Page[PresetAnswer]:
    """The named specs, each in full."""
    answers = [
        PresetAnswer(
            name=name, description=one.description, spec=one.spec, default=name == DEFAULT_PRESET
        )
        for name, one in PRESETS.items()
    ]
    rows = list(enumerate(answers, start=1))[paging.after(RowId) or 0 :]
    return paging.page(rows, lambda row: row[0], lambda row: row[1])


@router.post("/models", status_code=202)
def post_model(context: AppContext, request: ModelRequest, response: Response) -> ModelAnswer:
    """Create a model and start its first fit. Poll `Location` until `status` is `succeeded`."""
    with context.transaction() as session:
        require_room(session, context.settings, 1)
        model = create_model(session, context.cache, request)
        response.headers["Location"] = _location(model)
        return ModelAnswer(**_summary(session, model), fit=None)


@router.get("/models")
def list_models(context: AppContext, paging: ListingQuery) -> Page[ModelSummary]:
    """Oldest first."""
    with context.transaction() as session:
        rows = paging.rows_by_id(session, select(Model).filter_by(retired=paging.retired), Model.id)
        return paging.page(
            rows, lambda row: row.id, lambda row: ModelSummary(**_summary(session, row))
        )


@router.get("/models/{name}")
def get_model(context: AppContext, name: Name) -> ModelAnswer:
    with context.transaction() as session:
        model = require_model(session, name)
        # The status first: a fit that finishes in between must not show as succeeded yet absent.
        summary = _summary(session, model)
        session.expunge_all()
        fit = fit_in_force(session, model)
        return ModelAnswer(**summary, fit=_fit_answer(fit) if fit else None)


@router.patch("/models/{name}")
def patch_model(
    context: AppContext, name: Name, request: ModelPatch, caller: Caller
) -> ModelSummary:
    """Change how often it refits itself, or bring it back from retirement."""
    if "retired" in request.model_fields_set:
        caller.require("admin")
    with context.transaction() as session:
        model = require_model(session, name)
        require_own(model)
        for field, value in request.model_dump(exclude_unset=True).items():
            setattr(model, field, value)
        if model.refit_every is None:
            model.refit_error = None
        trigger_routine(session)
        return ModelSummary(**_summary(session, model))


@router.delete("/models/{name}")
def retire_model(context: AppContext, name: Name, caller: Caller) -> ModelSummary:
    """Take it out of use. Its fits stay readable, and old answers still replay."""
    return patch_model(context, name, ModelPatch(retired=True), caller)


@router.post("/models/{name}/fits", status_code=202)
def post_fit(
    context: AppContext, name: Name, response: Response, request: FitRequest | None = None
) -> FitAnswer:
    """Estimate the model again. Every earlier fit stays, and serves requests for its own days."""
    with context.transaction() as session:
        model = require_active_model(session, name)
        require_own(model)
        require_room(session, context.settings, 1)
        fit = request_fit(session, context.cache, model, request.as_of if request else None)
        response.headers["Location"] = f"{_location(model)}/fits/{fit.id}"
        return _fit_answer(fit)


@router.get("/models/{name}/fits")
def list_fits(context: AppContext, name: Name, paging: PagingQuery) -> Page[FitAnswer]:
    """In the order asked for."""
    with context.transaction() as session:
        own = select(ModelFit).where(ModelFit.model_id == require_model(session, name).id)
        rows = paging.rows_by_id(session, own, ModelFit.id)
        return paging.page(rows, lambda row: row.id, _fit_answer)


@router.get("/models/{name}/fits/{id}")
def get_fit(context: AppContext, name: Name, id: Annotated[RowId, Path()]) -> FitAnswer:
    with context.transaction() as session:
        model, fit = require_model(session, name), session.get(ModelFit, id)
        if fit is None or fit.model_id != model.id:
            raise NotFoundError(f"model {name!r} has no fit {id}; see GET {_location(model)}/fits")
        return _fit_answer(fit)


@router.get("/models/{name}/diagnostics")
def get_diagnostics(
    context: AppContext, name: Name, query: Annotated[DiagnosticsQuery, Query()]
) -> ModelDiagnostics:
    """Volatility and correlation over time, and the points of a QQ plot, for a few symbols."""
    with context.transaction() as session:
        return model_diagnostics(session, context.cache, require_model(session, name), query)


@router.get("/models/{name}/likelihood-ratio")
def get_likelihood_ratio(
    context: AppContext, name: Name, query: Annotated[LikelihoodRatioQuery, Query()]
) -> LikelihoodRatioAnswer:
    """Whether the larger of two nested models fits the same sample significantly better."""
    with context.transaction() as session:
        return compare_fits(session, name, query)


def _location(model: Model) -> str:
    return f"/v1/models/{quote(model.name, safe='')}"


def _summary(session: Session, model: Model) -> dict[str, Any]:
    last = last_requested_fit(session, model)
    portfolio = session.get(Portfolio, model.portfolio_id) if model.portfolio_id else None
    return {
        "name": model.name,
        "status": last.status,
        "error": last.error,
        "spec": model.spec,
        "symbols": last.symbols,
        "portfolio": portfolio.name if portfolio else None,
        "currency": last.currency,
        "refit_every": model.refit_every,
        "refit_error": model.refit_error,
        "retired": model.retired,
        "created_at": model.created_at,
    }


def _fit_answer(fit: ModelFit) -> FitAnswer:
    answer = FitAnswer.model_validate(fit)
    if fit.status != "succeeded":
        return answer
    return FitAnswer(**(dict(answer) | fit_report(estimates_of(fit))))
