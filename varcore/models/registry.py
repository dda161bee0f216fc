"""Which class estimates each kind of dependence."""

from collections.abc import Mapping

from varcore.copulas.model import copula_model
from varcore.dependence.base import DependenceModel
from varcore.dependence.bekk import Bekk
from varcore.dependence.correlation import Constant, Exponential
from varcore.dependence.dcc import Dcc
from varcore.dependence.gogarch import GoGarch
from varcore.dependence.harris import Harris
from varcore.dependence.historical import Historical
from varcore.dependence.hull_white import HullWhite
from varcore.spec import Spec

_MODELS: Mapping[str, type[DependenceModel]] = {
    "historical": Historical,
    "age-weighted": Historical,
    "historical-dcc": HullWhite,
    "sample": Constant,
    "ccc": Constant,
    "ewma": Exponential,
    "harris": Harris,
    "dcc": Dcc,
    "dcc-tse-tsui": Dcc,
    "bekk": Bekk,
    "gogarch": GoGarch,
}


def dependence_model(spec: Spec) -> type[DependenceModel]:
    if spec.dependence.kind == "copula":
        return copula_model(spec)
    return _MODELS[spec.dependence.kind]
