from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import signal, stats

from tests.varcore.margins.cases import (
    SPECS,
    arma,
    fit,
    garch_t_returns,
    margin_spec,
    moving,
    next_var,
    real_returns,
)
from varcore.errors import FitFailedError, InsufficientHistoryError
from varcore.margins import search
from varcore.margins.estimation import margin_min_returns, margin_notices, shape_notices
from varcore.margins.margin import Margin
from varcore.numerics.distributions import SkewStudent
from varcore.numerics.optimize import Optimum


def arch_twin(returns, volatility, innovations):
    """arch's p and q are ours the other way round."""
    kind, shocks = volatility["kind"], volatility.get("q", 1)
    return arch_model(
        returns,
        vol="EGARCH" if kind == "egarch" else "GARCH",
        p=shocks,
        o=shocks if kind in ("gjr", "egarch") else 0,
        q=0 if kind == "arch" else volatility.get("p", 1),
        dist=innovations,
    )


@pytest.mark.parametrize(
    ("volatility", "innovations"),
    [
        ({"kind": "garch"}, "normal"),
        ({"kind": "gjr"}, "t"),
        ({"kind": "gjr"}, "skewt"),
        ({"kind": "egarch"}, "skewt"),
        ({"kind": "arch", "q": 4}, "t"),
        ({"kind": "garch", "p": 2, "q": 1}, "normal"),
        ({"kind": "gjr", "p": 2, "q": 2}, "t"),
        ({"kind": "egarch", "p": 1, "q": 2}, "t"),
    ],
    ids=str,
)
@pytest.mark.parametrize(("symbol", "first"), [("SPX", 4000), ("NASDAQ", 2000), ("WTI", 3000)])
def test_arch_scores_our_fit_as_we_do_and_finds_none_better(volatility, innovations, symbol, first):
    returns = 100 * real_returns(symbol)[first : first + 1000]
    estimate = fit(margin_spec("constant", volatility, innovations), returns)
    twin = arch_twin(returns, volatility, innovations)
    best = twin.fit(disp="off").loglikelihood
    scored = twin.fix(list(estimate.parameters.values())).loglikelihood
    # EGARCH rounds the corner of |z|, which arch does not.
    tolerance = 0.05 if volatility["kind"] == "egarch" else 1e-4
    assert scored == pytest.approx(estimate.log_likelihood, abs=tolerance)
    assert scored > best - tolerance


def test_robust_standard_errors_are_archs():
    returns = 100 * real_returns("WTI")[:2000]
    estimate = fit(SPECS["gjr-skewt"], returns, standard_errors=True)
    theirs = arch_twin(returns, {"kind": "gjr"}, "skewt").fit(disp="off", cov_type="robust")
    # arch differentiates twice numerically.
    assert_allclose(list(estimate.standard_errors.values()), theirs.std_err, rtol=0.01)


def test_an_arma_mean_is_that_of_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    noise = np.random.default_rng(1).standard_normal(3000)
    returns = 0.2 + signal.lfilter([1, 0, 0.3], [1, -0.4, 0, 0.2], noise)
    ours = fit(margin_spec(arma(ar=[1, 3], ma=[2]), "constant"), returns).parameters
    level, *theirs = ARIMA(returns, order=([1, 3], 0, [2])).fit().params
    # Its likelihood is exact and ours conditional: they differ by terms of order 1/n.
    assert_allclose([ours[name] for name in ("ar1", "ar3", "ma2", "omega")], theirs, atol=3e-3)
    assert ours["mu"] / (1 - ours["ar1"] - ours["ar3"]) == pytest.approx(level, abs=3e-3)


@pytest.mark.parametrize("kind", ["ar", "ma"])
def test_an_arma_mean_stays_stationary_and_invertible(kind):
    noise = np.random.default_rng(2).standard_normal(2000)
    returns = signal.lfilter([1], [1, -1.002], noise) if kind == "ar" else np.diff(noise)
    estimate = fit(margin_spec(arma(**{kind: [1, 2]}), "constant"), returns)
    sign = -1 if kind == "ar" else 1
    polynomial = [1, *(sign * estimate.parameters[f"{kind}{lag}"] for lag in (1, 2))]
    assert np.abs(np.roots(polynomial)).max() < 1
    assert estimate.on_bounds == (f"absolute {kind} coefficients summing to 0.99",)


def assert_recovered(estimate, truth):
    assert estimate.parameters.keys() == truth.keys()
    for name, value in truth.items():
        error = estimate.standard_errors[name]
        assert abs(estimate.parameters[name] - value) < 3.5 * error, name
        assert error < abs(value) / 3, name


def test_simulated_egarch_parameters_are_recovered():
    truth = {"mu": 5e-4, "omega": -0.4, "alpha": 0.15, "gamma": -0.1, "beta": 0.96, "nu": 6}
    returns, level = np.random.default_rng(3).standard_t(6, 20_000) * np.sqrt(4 / 6), -10
    for t, z in enumerate(returns.copy()):
        returns[t] = 5e-4 + np.exp(level / 2) * z
        level = -0.4 + 0.15 * (abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z + 0.96 * level
    spec = margin_spec("constant", "egarch", "t")
    assert_recovered(fit(spec, returns, standard_errors=True), truth)


def test_simulated_moving_shapes_are_recovered():
    returns, last = np.random.default_rng(4).random(8000), 0.0
    for t, p in enumerate(returns.copy()):
        shape = [2.05 + 27.95 / (1 + np.exp(1.8 + 60 * last)), 0.99 * np.tanh(-0.15 + 15 * last)]
        returns[t] = last = 0.01 * SkewStudent(*shape).quantile(p)
    estimate = fit(margin_spec("zero", "constant", moving("skewt")), returns, standard_errors=True)
    truth = {"nu_intercept": -1.8, "nu_slope": -60, "lambda_intercept": -0.3, "lambda_slope": 30}
    assert_recovered(estimate, {"omega": 1e-4, **truth})


def test_a_simulated_skew_normal_is_recovered():
    rng = np.random.default_rng(5)
    halves = np.abs(rng.standard_normal(10_000)) * rng.choice([-1.3, 0.7], 10_000, p=[0.65, 0.35])
    estimate = fit(margin_spec("constant", "constant", "skewnormal"), halves, standard_errors=True)
    mean = -1.2 / np.sqrt(2 * np.pi)
    assert_recovered(estimate, {"mu": mean, "omega": 1.27 - mean**2, "lambda": -0.3})


def test_exceptions_of_a_t_garch_match_the_level():
    returns = garch_t_returns(60_000, seed=6)
    estimate = fit(margin_spec(innovations="t"), returns[:20_000])
    margin, shocks = Margin.at_start(estimate).filter(returns)
    rate = np.mean(shocks.standardized()[20_000:] < margin.innovations().quantile(0.01))
    # Three standard errors. A quantile standardised twice gives 2.4%, and not at all 0.4%.
    assert rate == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("scale", [1e-3, 30])
def test_the_size_of_the_returns_only_scales_the_forecast(name, scale):
    returns = real_returns()[2000:3000]
    plain, scaled = fit(SPECS[name], returns), fit(SPECS[name], returns * scale)
    assert next_var(scaled, returns * scale) == pytest.approx(
        scale * next_var(plain, returns), rel=1e-5
    )


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("moves", [0, 6])
def test_a_peg_falls_back_to_constant_variance_with_a_warning(name, moves):
    returns = np.zeros(500)
    returns[100 : 100 + moves] = np.linspace(-1e-4, 1e-4, moves)
    estimate = fit(SPECS[name], returns, standard_errors=True)
    assert [notice.code for notice in margin_notices({"X": estimate})] == ["constant_variance"]
    assert 0 <= next_var(estimate, returns) < 1e-4
    _, shocks = Margin.at_start(estimate).filter(returns, probabilities=True)
    assert np.median(shocks.probabilities) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("name", ["ewma", "fhs", "gjr-skewt", "egarch-skewt", "moving-skewt"])
@pytest.mark.parametrize("days", [20, 400])
def test_a_price_that_has_frozen_keeps_the_risk_of_its_sample(name, days):
    returns = np.append(real_returns()[: 1000 - days], np.zeros(days))
    estimate = fit(SPECS[name], returns)
    assert [notice.code for notice in margin_notices({"X": estimate})] == ["constant_variance"]
    assert 2 < next_var(estimate, returns) / returns.std() < 3.5


@pytest.mark.parametrize("name", ["ewma", "fhs", "egarch-skewt"])
@pytest.mark.parametrize("since", [1, 10, 500])
@pytest.mark.parametrize(("days", "flat"), [(5, False), (200, True)])
def test_a_halt_that_drains_the_variance_falls_back_and_a_short_one_does_not(
    name, since, days, flat
):
    returns = real_returns()[:1000].copy()
    returns[-since - days : -since] = 0
    estimate = fit(SPECS[name], returns)
    assert estimate.flat == flat
    assert 1 < next_var(estimate, returns) / returns.std() < 4


@pytest.mark.parametrize("first", range(0, 4000, 500))
@pytest.mark.parametrize("since", [0, 1, 10])
def test_a_halt_in_a_short_window_leaves_egarch_a_var_of_the_samples_order(first, since):
    """Unguarded, such fits give from 1e-9 to 1e24 standard deviations."""
    returns = real_returns("WTI")[first : first + 250].copy()
    returns[231 - since : 250 - since] = 0
    assert 0.05 < next_var(fit(SPECS["egarch-skewt"], returns), returns) / returns.std() < 10


def test_a_moving_nu_near_2_is_said_on_the_day_that_it_lowers_var():
    returns = real_returns()[:1000]
    estimate = fit(margin_spec("constant", "constant", moving("t")), returns)
    calm, _ = Margin.at_start(estimate).filter(returns)
    shaken, _ = calm.filter(np.array([-10 / estimate.parameters["nu_slope"]]))
    assert shaken.innovations().quantile(0.01) > calm.innovations().quantile(0.01) / 2
    assert [notice.code for notice in shape_notices({"X": shaken})] == ["extreme_shape"]
    assert shape_notices({"X": calm, "Y": shaken.filter(np.zeros(1))[0]}) == ()


def test_a_search_that_never_converges_names_the_series(monkeypatch):
    def stuck(objective, start, constraints, **_):
        return Optimum(start, objective(start)[0], converged=False)

    monkeypatch.setattr(search, "maximize", stuck)
    with pytest.raises(FitFailedError, match="likelihood of X"):
        fit(SPECS["garch"], real_returns()[:500])


def test_a_failed_first_climb_is_made_up_by_the_others(monkeypatch):
    returns, climb, starts = real_returns()[:500], search.maximize, []
    expected = fit(SPECS["garch"], returns).log_likelihood

    def stuck_once(objective, start, constraints, **options):
        starts.append(start)
        if len(starts) == 1:
            return Optimum(start, objective(start)[0], converged=False)
        return climb(objective, start, constraints, **options)

    monkeypatch.setattr(search, "maximize", stuck_once)
    assert fit(SPECS["garch"], returns).log_likelihood == pytest.approx(expected, abs=1e-6)


def test_the_highest_of_several_peaks_is_found():
    """Against climbs from a grid of starts, on noise with jumps, where peaks abound."""
    spec, rivalled = margin_spec("zero"), 0
    for seed in range(8):
        returns = np.random.default_rng(seed).standard_t(3, 500)
        returns /= returns.std()
        likelihood = search.Likelihood(spec, returns)
        peaks = [
            search.maximize(
                likelihood, np.array([1 - alpha - beta, alpha, beta]), likelihood.parts.constraints
            ).log_likelihood
            for alpha, beta in [(0.01, 0.98), (0.05, 0.9), (0.1, 0.7), (0.1, 0.4), (0.3, 0.1)]
        ]
        rivalled += np.ptp(peaks) > 0.1
        assert fit(spec, returns).log_likelihood > max(peaks) - 1e-4
    assert rivalled >= 2


@pytest.mark.parametrize("name", ["fhs", "garch", "egarch-skewt", "moving-skewt"])
def test_daily_refits_from_the_last_agree_with_cold_fits(name):
    returns, warm, shortened = real_returns()[1400:2460], None, 0
    for day in range(20, 60):  # through the crash of 2008
        sample = returns[day : day + 1000]
        previous, warm = warm, fit(SPECS[name], sample, previous=warm)
        shortened += previous is not None and warm.shortcuts == previous.shortcuts - 1
        cold = fit(SPECS[name], sample)
        assert next_var(warm, sample) == pytest.approx(next_var(cold, sample), rel=1e-4)
    assert shortened == 0 if name == "moving-skewt" else shortened >= 5


def test_an_unrelated_previous_fit_changes_nothing():
    returns = real_returns()[2000:3000]
    cold = fit(SPECS["gjr-skewt"], returns)
    for spec, other in [("gjr-skewt", 50 * real_returns("WTI")[:1000]), ("garch", returns)]:
        previous = replace(fit(SPECS[spec], other), shortcuts=5)
        assert fit(SPECS["gjr-skewt"], returns, previous=previous) == cold


@pytest.mark.parametrize("name", SPECS)
def test_the_stated_minimum_of_returns_is_enough_and_one_fewer_is_refused(name):
    needed = margin_min_returns(SPECS[name])
    returns = real_returns()[2400 : 2400 + needed]
    assert fit(SPECS[name], returns, standard_errors=True).observations == needed
    with pytest.raises(InsufficientHistoryError, match=f"at least {needed} returns"):
        fit(SPECS[name], returns[1:])


def test_pareto_tails_are_scipys_fit_to_the_excesses():
    returns = real_returns()[:2000]
    estimate = fit(margin_spec(innovations="evt"), returns)
    z = Margin.at_start(estimate).filter(returns)[1].standardized()
    for side, ordered in [("lower", np.sort(-z)), ("upper", np.sort(z))]:
        shape, _, scale = stats.genpareto.fit(ordered[-200:] - ordered[-201], floc=0)
        ours = [estimate.parameters[f"{side}_{name}"] for name in ("shape", "scale")]
        assert_allclose(ours, [shape, scale], atol=2e-4)  # scipy's simplex stops at 1e-4


def test_a_tail_with_no_mean_is_bounded_with_a_warning():
    returns = 1e-5 * np.random.default_rng(7).standard_t(0.6, 1000)
    estimate = fit(margin_spec("zero", "constant", "evt"), returns)
    (notice,) = margin_notices({"X": estimate})
    assert notice.code == "parameter_on_bound"
    assert "lower_shape at 0.9" in notice.message
    tails = Margin.at_start(estimate).filter(returns)[0].innovations()
    assert -np.inf < tails.tail_mean(0.01) < tails.quantile(0.01)
