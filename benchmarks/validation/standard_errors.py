"""Two-stage standard errors, against how much the estimates vary over simulated samples."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.validation.common import print_table
from varcore import Returns, estimate, resolve_spec
from varcore.dependence.base import DependenceEstimate, Sample
from varcore.margins.margin import Margin
from varcore.models.fits import filter_margins
from varcore.models.registry import dependence_model
from varcore.numerics.arrays import FloatArray

Draw = Callable[[np.random.Generator, int], FloatArray]


def clayton(rng: np.random.Generator, n_days: int) -> FloatArray:
    """Normal margins, theta 2."""
    u = (1 + rng.exponential(size=(n_days, 2)) / rng.gamma(0.5, size=(n_days, 1))) ** -0.5
    return np.asarray(stats.norm.ppf(u))


def student(rng: np.random.Generator, n_days: int) -> FloatArray:
    """A t with nu 6 and a correlation of 0.8, of unit variance."""
    x = rng.standard_normal((n_days, 2)) @ np.array([[1, 0.8], [0, 0.6]])
    return np.asarray(x * np.sqrt(4 / rng.chisquare(6, (n_days, 1))))


def dcc(rng: np.random.Generator, n_days: int) -> FloatArray:
    """A t with nu 8, and a 0.05 and b 0.9 around correlations of 0.6."""
    z = rng.standard_normal((n_days, 3)) * np.sqrt(6 / rng.chisquare(8, (n_days, 1)))
    q = target = 0.4 * np.eye(3) + 0.6
    for day in z:
        day[:] = np.linalg.cholesky(q) @ day / np.sqrt(q.diagonal())
        q = 0.05 * target + 0.05 * np.outer(day, day) + 0.9 * q
    return z


def with_garch(z: FloatArray) -> Returns:
    values, variances = np.empty_like(z), np.full(z.shape[1], 1e-4)
    for day in range(len(z)):
        values[day] = z[day] * np.sqrt(variances)
        variances = 5e-6 + 0.1 * values[day] ** 2 + 0.85 * variances
    return Returns(tuple("ABC"[: z.shape[1]]), values)


@dataclass(frozen=True)
class Case:
    draw: Draw
    innovations: str
    dependence: Mapping[str, Any]
    parameters: tuple[str, ...]


_CLAYTON, _T = ({"kind": "copula", "family": {"kind": kind}} for kind in ("clayton", "t"))
CASES = {
    "Clayton": Case(clayton, "normal", _CLAYTON, ("theta",)),
    "Clayton on ranks": Case(clayton, "normal", _CLAYTON | {"fitted_on": "ranks"}, ("theta",)),
    "t copula": Case(student, "t", _T, ("correlation", "nu")),
    "t copula on ranks": Case(student, "t", _T | {"fitted_on": "ranks"}, ("correlation", "nu")),
    "DCC copula": Case(dcc, "t", _T | {"dynamics": "dcc"}, ("a", "b", "nu")),
    "DCC": Case(dcc, "t", {"kind": "dcc", "distribution": {"kind": "t"}}, ("a", "b", "nu")),
}


def _both(case: Case, returns: Returns) -> tuple[DependenceEstimate, DependenceEstimate]:
    """The fit, and the same with the margins taken as known."""
    margin = {"innovations": {"kind": case.innovations}}
    spec = resolve_spec({"margin": margin, "dependence": case.dependence, "window": "all"})
    margins = estimate(spec, returns, standard_errors=False).estimates.margins
    started = {name: Margin.at_start(one) for name, one in margins.items()}
    shocks = filter_margins(spec, started, returns)[1]
    known = Sample(returns.symbols, shocks, True, lambda: None, margins=margins)
    model = dependence_model(spec)
    return model.estimate(spec, replace(known, returns=returns.values)), model.estimate(spec, known)


def ratios(case: Case, samples: int, n_days: int) -> dict[str, tuple[float, float]]:
    """Each parameter's typical two-stage and one-stage error, over the spread of its estimates."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(samples):
        two, one = _both(case, with_garch(case.draw(rng, n_days)))
        if two.standard_errors and one.standard_errors:
            tables = (two.parameters, two.standard_errors, one.standard_errors)
            # Of a matrix, the first pair.
            rows.append(
                [
                    [np.ravel(t[name]).take(1, mode="clip") for name in case.parameters]
                    for t in tables
                ]
            )
    values, *errors = np.array(rows).transpose(1, 0, 2)
    two_stage, one_stage = np.sqrt(np.square(errors).mean(axis=1)) / values.std(axis=0, ddof=1)
    return dict(zip(case.parameters, zip(two_stage, one_stage, strict=True), strict=True))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    samples = parser.parse_args(arguments).samples
    print_table(
        f"Standard error over the spread of {samples} estimates, each on 2,000 days.",
        ["Model", "Parameter", "Two-stage", "Margins taken as known"],
        (
            [title, f"`{name}`", *(f"{ratio:.2f}" for ratio in both)]
            for title, case in CASES.items()
            for name, both in ratios(case, samples, 2000).items()
        ),
    )


if __name__ == "__main__":
    main()
