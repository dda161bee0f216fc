import numpy as np
import pytest

from tests.books import fitted, named, shipped_returns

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
