"""A different margin for each asset."""

import json

import numpy as np
import pytest
from arch import arch_model

from tests.books import BOOK, fitted, notice_codes, risk_of, shipped_returns
from varcore import Estimates, Returns, resolve_spec
from varcore.errors import InsufficientHistoryError, InvalidSpecError
from varcore.models.horizons import horizon_method

RETURNS = shipped_returns().last(1000)
OWN = {
    "SPX": {"mean": {"kind": "arma", "ar": [3]}, "volatility": {"kind": "egarch"}},
    "WTI": {"volatility": {"kind": "gjr"}, "innovations": {"kind": "skewt"}},
}


def test_each_asset_gets_the_model_that_arch_fits_to_it_alone():
    fit = fitted({"preset": "copula-gaussian-normal", "margins": OWN}, RETURNS)
    oil = arch_model(100 * RETURNS.values[:, 2], o=1, dist="skewt").fit(disp="off")
    day = oil.forecast(horizon=1)
    quantile = oil.model.distribution.ppf(0.01, oil.params[-2:])
    low = (day.mean.iloc[-1, 0] + quantile * day.variance.iloc[-1, 0] ** 0.5) / 100
    risk = risk_of(fit, {"WTI": 1.0})
    assert risk.var == pytest.approx(-np.expm1(low), abs=4 * risk.var_standard_error)
    names = {symbol: set(one.parameters) for symbol, one in fit.estimates.margins.items()}
    assert names["NASDAQ"] == {"mu", "omega"}
    assert names["SPX"] == {"mu", "ar3", "omega", "alpha", "gamma", "beta"}


@pytest.mark.parametrize("dependence", ["dcc", "copula"])
@pytest.mark.parametrize("days", [1, 10])
def test_an_asset_has_the_risk_that_its_own_margin_gives_it_alone(dependence, days):
    spec = {"margin": {}, "dependence": {"kind": dependence}, "paths": 30_000}
    mixed = fitted(spec | {"margins": OWN}, RETURNS).forecast(days)
    for symbol, margin in OWN.items():
        own = Returns((symbol,), RETURNS.values[:, [RETURNS.symbols.index(symbol)]])
        alone = fitted(spec | {"margin": margin, "dependence": {"kind": "copula"}}, own)
        ours, expected = (
            one.losses({symbol: 1.0}).risk(0.99) for one in (mixed, alone.forecast(days))
        )
        assert ours.var == pytest.approx(expected.var, abs=5 * expected.var_standard_error)


def test_the_spec_is_stored_and_takes_overrides():
    spec = resolve_spec({"preset": "dcc-t", "margins": OWN | {"dof": {}}, "dof": 5})
    assert spec.margin_for("WTI").innovations.dof == spec.margin.innovations.dof == 5
    assert hash(spec) == hash(resolve_spec(json.loads(spec.model_dump_json())))
    fit = fitted(spec, RETURNS)
    loaded = Estimates.from_dict(json.loads(json.dumps(fit.estimates.to_dict())))
    assert risk_of(loaded.run(RETURNS), BOOK) == risk_of(fit, BOOK)
    assert "margins" not in resolve_spec("dcc-t").model_dump()


def test_a_margin_for_a_symbol_that_is_not_there_is_named():
    assert "unused_margin" in notice_codes(
        fitted(
            {"preset": "normal", "margins": {"SXP": {"volatility": {"kind": "constant"}}}}, RETURNS
        ),
        BOOK,
    )


def test_one_moving_margin_ends_the_exact_sum_over_days():
    still = {"margin": {"volatility": {"kind": "constant"}}, "dependence": {"kind": "ccc"}}
    assert "exact sum" in horizon_method(resolve_spec(still), 3, 10)
    assert "volatility evolving" in horizon_method(resolve_spec(still | {"margins": OWN}), 3, 10)


def test_the_most_demanding_margin_sets_the_history_needed():
    spec = {"preset": "copula-t-normal", "margins": {"WTI": {"innovations": {"kind": "evt"}}}}
    with pytest.raises(InsufficientHistoryError, match="at least 200 returns"):
        fitted(spec, RETURNS[:150])


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"preset": "fhs"}, "the margin of SPX: historical dependence replays"),
        ({"preset": "bekk-t"}, "the margin of SPX: bekk dependence models the variances"),
        ({"preset": "harris-normal"}, "needs the same volatility"),
        ({"preset": "gjr-skewt"}, "a portfolio-level model has one margin"),
        ({"combine": ["hs", "fhs"]}, "no margins of its own"),
        (
            {
                "preset": "t",
                "margins": {"A": {"mean": {"kind": "zero"}, "volatility": {"kind": "constant"}}},
            },
            "all the means together",
        ),
    ],
)
def test_an_impossible_combination_is_refused(spec, reason):
    with pytest.raises(InvalidSpecError, match=reason):
        resolve_spec({"margins": OWN} | spec)
