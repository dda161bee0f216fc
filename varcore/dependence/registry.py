"""Which class estimates each kind of dependence."""

from collections.abc import Mapping

from varcore.copulas.model import copula_model
from varcore.dependence.base import DependenceModel
from varcore.dependence.correlation import Constant, Exponential
from varcore.dependence.historical import Historical
from varcore.spec import Spec

_MODELS: Mapping[str, type[DependenceModel]] = {
    "historical": Historical,
    "ccc": Constant,
    "ewma": Exponential,
}


def dependence_model(spec: Spec) -> type[DependenceModel]:
    if spec.dependence.kind == "copula":
        return copula_model(spec)
    return _MODELS[spec.dependence.kind]
