"""Copulas as a dependence stage."""

from varcore.dependence.base import DependenceModel
from varcore.errors import InvalidSpecError
from varcore.spec import Spec


def copula_model(spec: Spec) -> type[DependenceModel]:
    raise InvalidSpecError("copulas are not available yet")
