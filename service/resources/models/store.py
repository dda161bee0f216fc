"""Finding models and their fits."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import bindparam, func, literal_column, select
from sqlalchemy.orm import Session

from service.platform.database.direct import Direct
from service.platform.errors import ConflictError, NotFoundError, RequestError, RetiredError
from service.platform.jobs.queue import UNFINISHED
from service.resources.access.desks import current_desk, refuse_desk
from service.resources.models.tables import Model, ModelFit
from service.resources.prices.market_data import latest_revision
from service.resources.prices.reading import LATEST_REVISION
from varcore import PRESETS, Estimates
from varcore.notices import Notice


def require_model(session: Session, name: str) -> Model:
    if (model := session.scalar(select(Model).where(Model.name == name))) is None:
        hint = f'for the preset, send "spec": "{name}", or ' if name in PRESETS else ""
        raise NotFoundError(
            f"there is no model named {name!r}; {hint}create it with POST /v1/models"
        )
    return model


def require_active_model(session: Session, name: str) -> Model:
    """For new work."""
    model = require_model(session, name)
    if model.retired:
        raise RetiredError(
            f"model {name!r} is retired; bring it back with PATCH /v1/models/{name} and "
            f'{{"retired": false}}, or use another'
        )
    return model


def require_own(model: Model) -> None:
    """For a change, which a desk may not make to a model that others use."""
    if model.portfolio_id is None and model.key is None:
        refuse_desk(f"change the shared model {model.name!r}")


def last_requested_fit(session: Session, model: Model) -> ModelFit:
    query = select(ModelFit).where(ModelFit.model_id == model.id).order_by(ModelFit.id.desc())
    return session.scalars(query.limit(1)).one()


def fit_in_force(session: Session, model: Model, as_of: date | None = None) -> ModelFit | None:
    """The latest successful fit that saw no price after `as_of`."""
    return session.scalar(
        select(ModelFit)
        .where(ModelFit.model_id == model.id, ModelFit.status == "succeeded")
        .where(ModelFit.as_of <= (as_of or date.max))
        .order_by(ModelFit.as_of.desc(), ModelFit.id.desc())
        .limit(1)
    )


def require_fit(session: Session, model: Model, as_of: date | None) -> ModelFit:
    if fit := fit_in_force(session, model, as_of):
        return fit
    name, last = model.name, last_requested_fit(session, model)
    if last.status in UNFINISHED and last.as_of <= (as_of or date.max):
        raise ConflictError(
            f"the fit of model {name!r} is still {last.status}; poll GET /v1/models/{name} until "
            f"it has succeeded (it needs a running worker)"
        )
    earliest = session.scalar(
        select(func.min(ModelFit.as_of)).where(
            ModelFit.model_id == model.id, ModelFit.status != "failed"
        )
    )
    if earliest is None:
        raise ConflictError(f"the fit of model {name!r} failed: {last.error}")
    raise RequestError(
        f"model {name!r} was first fitted on prices up to {earliest}, so it would look ahead of "
        f"as_of {as_of}; fit it for that day with POST /v1/models/{name}/fits, or send a spec"
    )


class FitChoice(NamedTuple):
    """The fit that serves a request, and the latest price revision."""

    fit_id: int
    revision: int
    notices: tuple[Notice, ...] = ()


_LATEST_FINISHED = Direct(
    select(
        ModelFit.id,
        ModelFit.status,
        ModelFit.as_of,
        Model.refit_error,
        LATEST_REVISION.scalar_subquery(),
    )
    .join_from(ModelFit, Model)
    .where(Model.name == bindparam("name"), ~Model.retired)
    .where(ModelFit.finished_at.is_not(None), ModelFit.as_of <= bindparam("as_of"))
    .order_by(ModelFit.as_of.desc(), ModelFit.id.desc())
    .limit(literal_column("1"))
)


def choose_fit(session: Session, name: str, as_of: date | None) -> FitChoice:
    """In the usual case this is all that a warm request reads."""
    if current_desk():
        require_model(session, name)
    latest = _LATEST_FINISHED.run(session, {"name": name, "as_of": as_of or date.max}).fetchone()
    latest_id, status, fitted_on, refit_error, revision = latest or (0, None, date.min, None, 0)
    if status == "succeeded" and not refit_error:
        return FitChoice(latest_id, revision)
    fit = require_fit(session, require_active_model(session, name), as_of)
    notices = []
    if refit_error:
        message = f"A refit was refused ({refit_error}), so the fit as of {fit.as_of} is used."
        notices.append(Notice("fit_failed", message))
    if (fitted_on, latest_id) > (fit.as_of, fit.id):
        message = f"The refit as of {fitted_on} failed, so the fit as of {fit.as_of} is used."
        notices.append(Notice("fit_failed", message))
    return FitChoice(fit.id, latest_revision(session), tuple(notices))


def estimates_of(fit: ModelFit) -> Estimates:
    assert fit.estimates is not None, "only a successful fit has estimates"
    return Estimates.from_dict(fit.estimates)
