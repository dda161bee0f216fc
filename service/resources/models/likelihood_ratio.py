"""Two named models' fits, tested against each other."""

from pydantic import Field
from sqlalchemy.orm import Session

from service.platform.errors import ConflictError
from service.platform.web.fields import Answer, Date, Input, Name
from service.resources.models.schemas import FitReference
from service.resources.models.store import estimates_of, require_fit, require_model
from varcore.diagnostics import LikelihoodRatio, likelihood_ratio
from varcore.diagnostics.likelihood_ratio import nesting_obstacle


class LikelihoodRatioQuery(Input):
    against: Name = Field(description="The other model. Either may be the larger.")
    as_of: Date | None = Field(None, description="Chooses both fits. The default is the latest.")


class ComparedFit(FitReference):
    model: str


class LikelihoodRatioAnswer(Answer, LikelihoodRatio):
    restricted: ComparedFit
    general: ComparedFit


def compare_fits(session: Session, name: str, query: LikelihoodRatioQuery) -> LikelihoodRatioAnswer:
    names = [name, query.against]
    fits = [require_fit(session, require_model(session, one), query.as_of) for one in names]
    if len({(tuple(fit.symbols), fit.start, fit.as_of, fit.sample_digest) for fit in fits}) > 1:
        first, second = (
            f"{len(fit.symbols)} series from {fit.start} to {fit.as_of}" for fit in fits
        )
        raise ConflictError(
            f"a likelihood ratio needs one sample, but {name!r} was fitted to {first} and "
            f"{query.against!r} to {second}{', with other prices' if first == second else ''}; "
            f"fit both to the same symbols, window, calendar and as_of"
        )
    estimates = [estimates_of(fit) for fit in fits]
    if nesting_obstacle(*estimates) and not nesting_obstacle(*estimates[::-1]):
        names, fits, estimates = names[::-1], fits[::-1], estimates[::-1]
    restricted, general = (
        ComparedFit(model=one, id=fit.id, as_of=fit.as_of)
        for one, fit in zip(names, fits, strict=True)
    )
    found = likelihood_ratio(*estimates)
    return LikelihoodRatioAnswer(**dict(found), restricted=restricted, general=general)
