"""Each dependence stage's covariance of the standardised shocks, day by day."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy  # Loads `scipy.signal`, which is slow to import, on first use.

from varcore.copulas.dcc import DccCopula
from varcore.copulas.elliptical import EllipticalCopula
from varcore.copulas.fantazzini import Fantazzini
from varcore.copulas.model import CopulaModel
from varcore.dependence.base import DependenceModel
from varcore.dependence.bekk import Bekk
from varcore.dependence.correlation import Constant, Exponential
from varcore.dependence.dcc import Dcc, Recursion
from varcore.dependence.gogarch import GoGarch
from varcore.dependence.harris import Harris
from varcore.dependence.historical import Historical
from varcore.dependence.hull_white import HullWhite
from varcore.margins.margin import Margin, Shocks
from varcore.numerics.arrays import FloatArray

# A stage that reads its matrix off a window has next to nothing in it at first.
_WARM_UP_DAYS = 20
# Each day's repair needs every pair's models, however few pairs are asked for.
_MAX_HARRIS_ASSETS = 10

_CONDITIONAL = "The model's correlation for each day, as known at the close before."
_CONSTANT = "The model holds its correlations constant until it is refitted."


@dataclass(frozen=True, eq=False)
class Comovement:
    """`matrices` has shape (n_days, k, k); entry t uses only the days before t, or is NaN.

    Where they are None, `method` says why. Their diagonals multiply the margins' variances only
    with `scales`.
    """

    matrices: FloatArray | None
    method: str
    scales: bool = False


def comovement(
    stage: DependenceModel, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
) -> Comovement:
    """For `stage` as it stood before the first of `shocks`."""
    z = shocks.standardized()
    match stage:
        case Constant():
            factor = stage.factor[:, columns]
            return Comovement(_every_day(factor.T @ factor, len(z)), _CONSTANT, scales=True)
        case Exponential():
            residuals, window = shocks.residuals[:, columns], stage.joint.spec.max_returns
            means = _window_means(_products(residuals), window, stage.decay)
            return Comovement(means, _CONDITIONAL)
        case Historical():
            decay, own = stage.decay or 1.0, z[:, columns]
            centres = _window_means(own, stage.window, decay)
            return Comovement(
                _window_means(_products(own), stage.window, decay) - _products(centres),
                "The model has no correlation parameter. This is the correlation of the past "
                "days that it replays.",
                scales=all(m.estimate.spec.volatility.kind == "constant" for m in margins.values()),
            )
        case Dcc():
            return Comovement(_dcc(stage.recursion, z, columns), _CONDITIONAL)
        case HullWhite():
            return Comovement(_dcc(stage.oldest, z, columns), _CONDITIONAL)
        case Bekk():
            return Comovement(_bekk(stage, shocks, columns), _CONDITIONAL, scales=True)
        case GoGarch():
            return Comovement(_gogarch(stage, z, columns), _CONDITIONAL, scales=True)
        case Harris() if len(margins) <= _MAX_HARRIS_ASSETS:
            return Comovement(_harris(stage, margins, shocks, columns), _CONDITIONAL)
        case Harris():
            limit = _MAX_HARRIS_ASSETS
            return Comovement(None, f"This family's correlations are traced up to {limit} assets.")
        case CopulaModel():
            return _copula(stage, shocks, columns)
    return Comovement(None, "This family has no correlations to trace.")


def _every_day(matrix: FloatArray, n_days: int) -> FloatArray:
    return np.broadcast_to(matrix, (n_days, *matrix.shape))


def _products(rows: FloatArray) -> FloatArray:
    return rows[:, :, None] * rows[:, None, :]


def _day(shocks: Shocks, day: int) -> Shocks:
    return Shocks(shocks.residuals[day : day + 1], shocks.volatilities[day : day + 1])


def _window_means(values: FloatArray, window: int | None, decay: float) -> FloatArray:
    """Of the `window` days before each day, every one weighing `decay` times the next."""

    def sums(terms: FloatArray) -> FloatArray:
        totals: FloatArray = scipy.signal.lfilter([0, 1], [1, -decay], terms, axis=0)
        if window and window < len(terms):
            totals[window:] -= decay**window * totals[:-window]
        totals[:_WARM_UP_DAYS] = np.nan
        return totals

    return sums(values) / sums(np.ones_like(values))


def _dcc(recursion: Recursion, z: FloatArray, columns: list[int]) -> FloatArray:
    """Each entry of Q depends on its own two series alone, so the others are left out."""
    square = np.ix_(columns, columns)
    state = replace(
        recursion,
        target=recursion.target[square],
        matrix=recursion.matrix[square],
        recent=recursion.recent[:, columns],
    )
    matrices = []
    for row in z[:, columns]:
        matrices.append(state.matrix)
        state = state.after(row[None])
    return np.array(matrices)


def _bekk(stage: Bekk, shocks: Shocks, columns: list[int]) -> FloatArray:
    loadings, remainder = stage.basis.loadings[:, columns], stage.basis.remainder[:, columns]
    matrices = []
    for day in range(len(shocks.residuals)):
        matrices.append(loadings.T @ stage.matrix @ loadings + remainder.T @ remainder)
        stage = stage.filter(_day(shocks, day))
    return np.array(matrices)


def _gogarch(stage: GoGarch, z: FloatArray, columns: list[int]) -> FloatArray:
    mix, values = stage.mix()[:, columns], stage.unmixing.T @ z[:, stage.basis.core].T
    variances = np.ones((len(z), len(mix)))
    for row, (factor, series) in enumerate(zip(stage.factors, values, strict=True)):
        variances[:, row] = factor.filter(series)[1].volatilities ** 2
    return np.asarray(np.einsum("tf,fi,fj->tij", variances, mix, mix))


def _harris(
    stage: Harris, margins: Mapping[str, Margin], shocks: Shocks, columns: list[int]
) -> FloatArray:
    def at(models: Iterable[Margin], volatilities: Iterable[float]) -> tuple[Margin, ...]:
        return tuple(replace(m, volatility=v) for m, v in zip(models, volatilities, strict=True))

    scaled = shocks.residuals * stage.scales
    series = [scaled[:, i] + sign * scaled[:, j] for i, j in stage.pairs for sign in (1, -1)]
    paths = [m.filter(one)[1].volatilities for m, one in zip(stage.combined, series, strict=True)]
    matrices = []
    for day, own in enumerate(shocks.volatilities):
        then = replace(stage, combined=at(stage.combined, (path[day] for path in paths)))
        factor, _ = then.repaired(dict(zip(margins, at(margins.values(), own), strict=True)))
        matrices.append(factor[:, columns].T @ factor[:, columns])
    return np.array(matrices)


def _copula(stage: CopulaModel, shocks: Shocks, columns: list[int]) -> Comovement:
    coordinates, copula, n_days = stage.coordinates, stage.copula, len(shocks.residuals)
    joined = coordinates.joined
    if copula is None:
        return Comovement(None, "A copula needs two or more distinct, moving series.")
    # Each chosen column as plus or minus one of the copula's own, or as none of them.
    twins = {column: (leader, sign) for column, leader, sign in coordinates.twins}
    picks = np.zeros((len(joined), len(columns)))
    for place, column in enumerate(columns):
        leader, sign = twins.get(column, (column, 1))
        if leader in joined:
            picks[joined.index(leader), place] = sign

    of_copula = " It is the copula's parameter, not the correlation of the returns."
    if isinstance(copula, EllipticalCopula):
        matrices = _every_day(picks.T @ copula.correlation @ picks, n_days)
        return Comovement(matrices, _CONSTANT + of_copula)
    if not isinstance(copula, DccCopula | Fantazzini):
        return Comovement(None, "An Archimedean copula has no correlation; see its theta.")
    scores = stage.scorer.filter(shocks)[1][:, joined]
    if isinstance(copula, DccCopula):
        used = np.flatnonzero(picks.any(axis=1)).tolist()
        matrices, picks = _dcc(copula.recursion, scores, used), picks[used]
    else:
        days = []
        for row in scores:
            days.append(copula.next_day()[0])
            copula = copula.filter(row[None])
        matrices = np.array(days)
    return Comovement(picks.T @ matrices @ picks, _CONDITIONAL + of_copula)
