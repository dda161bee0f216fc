"""Which class estimates each kind of dependence."""

from typing import assert_never

from varcore.copulas.model import CopulaModel
from varcore.dependence.adcc import AsymmetricDcc
from varcore.dependence.base import MIN_RETURNS, DependenceModel, Traits
from varcore.dependence.bekk import Bekk
from varcore.dependence.correlation import Constant, Exponential
from varcore.dependence.dcc import Dcc
from varcore.dependence.gogarch import GoGarch
from varcore.dependence.harris import Harris
from varcore.dependence.historical import Historical
from varcore.dependence.hull_white import HullWhite
from varcore.models.adaptive import series as adaptive
from varcore.spec import Spec


def dependence_model(spec: Spec) -> type[DependenceModel]:
    """A kind of dependence without a line here fails the type check."""
    match kind := spec.dependence.kind:
        case "historical" | "age-weighted":
            return Historical
        case "historical-dcc":
            return HullWhite
        case "sample" | "ccc":
            return Constant
        case "ewma":
            return Exponential
        case "harris":
            return Harris
        case "dcc" | "dcc-tse-tsui":
            return Dcc
        case "adcc":
            return AsymmetricDcc
        case "bekk":
            return Bekk
        case "gogarch":
            return GoGarch
        case "copula":
            return CopulaModel
        case "portfolio" | "combination" | "adaptive":
            raise TypeError(f"a {kind} model has no dependence stage")
    assert_never(kind)


def traits_of(spec: Spec, width: int = 1) -> Traits:
    """Of one model, not a combination. Only what it says of paths depends on `width`."""
    if spec.dependence.kind == "adaptive":
        return adaptive.TRAITS
    if spec.dependence.kind == "portfolio":
        replays = spec.margin.innovations.kind == "empirical"
        return Traits(replays=replays, usual_returns=MIN_RETURNS)
    return dependence_model(spec).traits(spec, width)
