import numpy as np
import pytest
from arch.univariate import SkewStudent

from tests.books import fitted, named, shipped_returns
from varcore import estimate

MOVING = {"volatility": {"kind": "constant"}, "innovations": {"kind": "t", "moving": True}}
SPECS = {
    kind: {"margin": MOVING, "dependence": {"kind": kind}}
    for kind in ("portfolio", "ccc", "ewma", "dcc", "harris", "copula")
}
SPECS["gogarch"] = {"preset": "gogarch", "dependence": {"kind": "gogarch", "factor": MOVING}}


@pytest.mark.parametrize("kind", SPECS)
@pytest.mark.parametrize("horizon_days", [1, 2])
def test_every_forecast_says_when_a_moving_nu_is_near_2(kind, horizon_days):
    book = {"S000": 1.0}
    fit = fitted(SPECS[kind] | {"paths": 1000}, named(shipped_returns().values[:1000, 1:2]), book)

    def warned(move):
        losses = fit.filter(named(np.array([[move]]))).forecast(horizon_days).losses(book)
        return "extreme_shape" in {notice.code for notice in losses.notices}

    assert not warned(0.0)
    # A huge move lowers nu in one direction, and raises it in the other.
    assert warned(-2.0) != warned(2.0)


def test_a_moving_skew_beside_a_constant_nu_is_recovered():
    """The draws are from arch's skew-t."""
    rng, law, returns = np.random.default_rng(0), SkewStudent(), [0.0]
    for u in rng.random(3000):
        skew = 0.99 * np.tanh((-0.3 + 30 * returns[-1]) / 2)
        returns.append(0.01 * float(law.ppf(u, [6.0, skew])))
    innovations = {"kind": "skewt", "moving": "skew"}
    spec = {"margin": MOVING | {"innovations": innovations}, "dependence": {"kind": "ccc"}}
    fit = estimate(spec | {"window": "all"}, named(np.array(returns)[:, None]))
    found = fit.estimates.margins["S000"]
    for name, true in {"nu": 6, "lambda_intercept": -0.3, "lambda_slope": 30}.items():
        error = found.standard_errors[name]
        assert abs(found.parameters[name] - true) < 3 * error < abs(true)
    after = [fit.filter(named(np.array([[move]]))).margins["S000"] for move in (-0.02, 0.02)]
    fall, rise = (margin.innovations() for margin in after)
    assert fall.nu == rise.nu == found.parameters["nu"]
    assert fall.skew < 0 < rise.skew
