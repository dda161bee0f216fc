"""Moments, tests and dependence of a set of return series."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from pydantic import Field

from varcore.description.autocorrelation import DEFAULT_LAGS, Autocorrelations, autocorrelations
from varcore.description.rolling import RollingMoments, rolling_moments
from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.market.series import Returns
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray
from varcore.numerics.hypotheses import (
    Result,
    Verdict,
    arch_lm,
    is_constant,
    jarque_bera,
    ljung_box,
    skewness_and_kurtosis,
    untestable,
)

MAX_SERIES = 50
# The multivariate test regresses every cross-product on five lags of them all.
_MAX_JOINT_SERIES = 10
_MAX_SHAPIRO_WILK = 5_000
_MAX_ROLLED_VALUES = 100_000_000

Matrix = tuple[tuple[float | None, ...], ...]


class Moments(Result):
    """Of daily log returns, in fractions."""

    mean: float
    median: float
    minimum: float
    maximum: float
    standard_deviation: float = Field(description="Divides by n - 1.")
    skewness: float | None
    kurtosis: float | None = Field(description="3 for a normal distribution.")
    reason: str | None = Field(None, description="Why skewness and kurtosis are null.")


class SeriesTests(Result):
    """A small p-value speaks against what each description states."""

    jarque_bera: Verdict = Field(description="The returns are normal.")
    shapiro_wilk: Verdict = Field(description="The returns are normal.")
    adf: Verdict = Field(description="The returns have a unit root.")
    ljung_box: Verdict = Field(description="The returns are not autocorrelated, to lag 10.")
    ljung_box_squares: Verdict = Field(description="Nor are their squared deviations.")
    arch_lm: Verdict = Field(description="Volatility does not cluster, to lag 5.")


class SeriesDescription(Result):
    moments: Moments
    tests: SeriesTests
    autocorrelations: Autocorrelations
    rolling: RollingMoments | None = Field(
        None, exclude_if=lambda rolling: rolling is None, description="Only if a window is given."
    )


class DependenceDescription(Result):
    """Rows and columns of the matrices follow the description's `symbols`."""

    pearson: Matrix
    kendall: Matrix = Field(description="Tau-b, which allows for ties.")
    spearman: Matrix
    reason: str | None = Field(None, description="Why some entries are null.")
    arch_lm: Verdict = Field(description="Variances and covariances do not cluster, to lag 5.")


class Description(Result):
    symbols: tuple[str, ...]
    observations: int
    series: dict[str, SeriesDescription]
    dependence: DependenceDescription | None = Field(description="Null for a single series.")


def describe(
    returns: Returns, *, lags: int = DEFAULT_LAGS, rolling_window: int | None = None
) -> Description:
    """Of at most `MAX_SERIES` series. A statistic that does not exist is None, with a reason."""
    symbols = returns.symbols
    if len(symbols) > MAX_SERIES:
        raise InvalidInputError(
            f"statistics cover at most {MAX_SERIES} series at a time, not {len(symbols)}; ask for "
            f"them in smaller groups"
        )
    if len(returns) < 2:
        raise InsufficientHistoryError(
            f"statistics need at least 2 returns (3 prices), and there are {len(returns)} for "
            f"{listed(symbols)}; add older prices",
            found=len(returns),
            needed=2,
        )
    if returns.values.size * (rolling_window or 0) > _MAX_ROLLED_VALUES:
        raise InvalidInputError(
            f"series x returns x rolling_window may be at most {_MAX_ROLLED_VALUES:,}; ask for "
            f"fewer series at a time, or a shorter period"
        )
    return Description(
        symbols=symbols,
        observations=len(returns),
        series={
            symbol: SeriesDescription(
                moments=_moments(x),
                tests=_tests(x),
                autocorrelations=autocorrelations(x, lags),
                rolling=None if rolling_window is None else rolling_moments(x, rolling_window),
            )
            for symbol, x in zip(symbols, returns.values.T, strict=True)
        },
        dependence=_dependence(returns) if len(symbols) > 1 else None,
    )


def _moments(x: FloatArray) -> Moments:
    skewness, kurtosis = (None, None) if is_constant(x) else skewness_and_kurtosis(x)
    return Moments(
        mean=x.mean(),
        median=float(np.median(x)),
        minimum=x.min(),
        maximum=x.max(),
        standard_deviation=x.std(ddof=1),
        skewness=skewness,
        kurtosis=kurtosis,
        reason="the returns do not vary" if skewness is None else None,
    )


def _tests(x: FloatArray) -> SeriesTests:
    if refusal := untestable(x):
        return SeriesTests(**dict.fromkeys(SeriesTests.model_fields, refusal))
    z = (x - x.mean()) / x.std()
    return SeriesTests(
        jarque_bera=jarque_bera(z),
        shapiro_wilk=_shapiro_wilk(z),
        adf=_adf(z),
        ljung_box=ljung_box(z),
        ljung_box_squares=ljung_box(z * z),
        arch_lm=arch_lm(z),
    )


def _shapiro_wilk(z: FloatArray) -> Verdict:
    from scipy.stats import shapiro  # slow to import

    if len(z) > _MAX_SHAPIRO_WILK:
        return Verdict(
            reason=f"the test is calibrated for at most {_MAX_SHAPIRO_WILK} returns, not "
            f"{len(z)}; choose a shorter period, or read Jarque-Bera"
        )
    statistic, p_value = shapiro(z)
    return Verdict(statistic=statistic, p_value=p_value)


def _adf(z: FloatArray) -> Verdict:
    """With a constant, and the number of lags that has the lowest AIC."""
    from arch.unitroot import ADF  # slow to import
    from arch.utility.exceptions import InfeasibleTestException

    degenerate = Verdict(reason="the returns are too regular for the test's regression")
    try:
        with np.errstate(all="ignore"):
            test = ADF(z, trend="c", method="aic")
            statistic, p_value = test.stat, test.pvalue
            # An exact fit leaves a statistic made of rounding errors.
            exact = not test.regression.mse_resid > 1e-16
    except (InfeasibleTestException, np.linalg.LinAlgError):
        return degenerate
    if exact or not math.isfinite(statistic):
        return degenerate
    return Verdict(statistic=statistic, p_value=p_value)


def _dependence(returns: Returns) -> DependenceDescription:
    from scipy.stats import kendalltau, rankdata  # slow to import

    values, width = returns.values, len(returns.symbols)
    moving = [column for column in range(width) if not is_constant(values[:, column])]

    def matrix(columns: FloatArray, measure: Callable[[FloatArray, FloatArray], float]) -> Matrix:
        entries = {(i, i): 1.0 for i in moving}
        for i, j in itertools.combinations(moving, 2):
            entries[i, j] = entries[j, i] = float(measure(columns[:, i], columns[:, j]))
        return tuple(tuple(entries.get((i, j)) for j in range(width)) for i in range(width))

    def pearson(x: FloatArray, y: FloatArray) -> float:
        return float(np.corrcoef(x, y)[0, 1])

    still = listed(name for i, name in enumerate(returns.symbols) if i not in moving)
    reason = f"the returns of {still} do not vary" if still else None
    if reason:
        joint = Verdict(reason=reason)
    elif width > _MAX_JOINT_SERIES:
        joint = Verdict(reason=f"the test takes at most {_MAX_JOINT_SERIES} series, not {width}")
    else:
        joint = arch_lm((values - values.mean(axis=0)) / values.std(axis=0))
    return DependenceDescription(
        pearson=matrix(values, pearson),
        kendall=matrix(values, lambda x, y: kendalltau(x, y).statistic),
        spearman=matrix(rankdata(values, axis=0), pearson),
        reason=reason,
        arch_lm=joint,
    )
