"""Finding models and their fits."""

from datetime import date

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.errors import ConflictError, NotFoundError, RequestError
from service.jobs.queue import UNFINISHED
from service.models.tables import Model, ModelFit
from varcore import PRESETS, Estimates


def require_model(session: Session, name: str) -> Model:
    if (model := session.scalar(select(Model).where(Model.name == name))) is None:
        hint = f'for the preset, send "spec": "{name}", or ' if name in PRESETS else ""
        raise NotFoundError(
            f"there is no model named {name!r}; {hint}create it with POST /v1/models"
        )
    return model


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


def estimates_of(fit: ModelFit) -> Estimates:
    assert fit.estimates is not None, "only a successful fit has estimates"
    return Estimates.from_dict(fit.estimates)
