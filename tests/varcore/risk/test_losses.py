import numpy as np
import pytest
from scipy import stats

from varcore.errors import InsufficientHistoryError, InvalidInputError
from varcore.numerics.distributions import Normal, SkewStudent
from varcore.risk.losses import ParametricLosses, ScenarioLosses


def one_to(n):
    return np.random.default_rng(0).permutation(np.arange(1.0, n + 1))


@pytest.mark.parametrize(
    ("n", "confidence", "var", "es"),
    [
        (1000, 0.99, 991, 995.5),
        (250, 0.99, 248, (250 + 249 + 248 / 2) / 2.5),
        (100, 0.99, 100, 100),
        (20, 0.95, 20, 20),
        (40, 0.9, 37, 38.5),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_var_is_the_kth_worst_loss_and_es_counts_it_in_part(n, confidence, var, es, weighted):
    probabilities = np.full(n, 1 / n) if weighted else None
    risk = ScenarioLosses(one_to(n), probabilities=probabilities).risk(confidence)
    assert risk.var == var
    assert risk.es == pytest.approx(es, rel=1e-13)
    assert risk.var_standard_error is risk.es_standard_error is None


def test_weighted_var_is_the_first_loss_whose_cumulative_weight_reaches_the_tail():
    losses = ScenarioLosses(
        np.array([1.0, 10.0, -3.0, 5.0, 7.0]), probabilities=np.array([0.3, 0.05, 0.35, 0.2, 0.1])
    )
    risk = losses.risk(0.8)
    assert risk.var == 5
    assert risk.es == pytest.approx((0.05 * 10 + 0.1 * 7 + 0.05 * 5) / 0.2)
    assert losses.cdf(5) == pytest.approx(0.85)
    assert losses.variance == pytest.approx(18.35 - 1.45**2)


def test_a_book_that_can_only_gain_has_a_negative_var():
    assert ScenarioLosses(-one_to(100)).risk(0.95).var == -5


@pytest.mark.parametrize(("simulated", "word"), [(False, "returns"), (True, "paths")])
def test_a_tail_of_less_than_one_scenario_is_refused(simulated, word):
    with pytest.raises(InsufficientHistoryError, match=f"at least 100 {word} and there are 99"):
        ScenarioLosses(one_to(99), simulated=simulated).risk(0.99)


@pytest.mark.parametrize(
    ("confidence", "hint"), [(95, "send 0.95"), (0.05, "send 0.95"), (1, "not 1"), (np.nan, "nan")]
)
def test_a_level_outside_the_range_is_refused_with_a_hint(confidence, hint):
    with pytest.raises(InvalidInputError, match=hint):
        ParametricLosses(0, 1, Normal()).risk(confidence)


def test_monte_carlo_errors_match_the_scatter_of_repeated_simulations():
    draws = np.random.default_rng(1).standard_t(6, size=(400, 10_000))
    risks = [ScenarioLosses(row, simulated=True).risk(0.99) for row in draws]
    for measure in ("var", "es"):
        scatter = np.std([getattr(risk, measure) for risk in risks])
        stated = np.mean([getattr(risk, f"{measure}_standard_error") for risk in risks])
        # 400 repeats measure the scatter to 3.5%.
        assert stated == pytest.approx(scatter, rel=0.11)


def test_the_closed_form_agrees_with_scipy():
    losses = ParametricLosses(mean=2.0, volatility=30.0, z=SkewStudent(5))
    reference = stats.t(5, loc=-2.0, scale=30 * np.sqrt(3 / 5))
    risk = losses.risk(0.99)
    assert risk.var == pytest.approx(reference.ppf(0.99))
    assert risk.es == pytest.approx(reference.expect(lb=risk.var, conditional=True))
    assert losses.variance == pytest.approx(reference.var())
    assert losses.cdf(40) == pytest.approx(reference.cdf(40))


def test_the_cdf_of_a_skewed_loss_inverts_its_var():
    losses = ParametricLosses(1.0, 3.0, SkewStudent(6, -0.4))
    assert losses.cdf(losses.risk(0.975).var) == pytest.approx(0.975)


@pytest.mark.parametrize(
    "losses", [ParametricLosses(0.0, 0.0, Normal()), ScenarioLosses(-np.zeros(100), simulated=True)]
)
def test_no_exposure_is_a_plain_zero(losses):
    risk = losses.risk(0.99)
    assert (str(risk.var), str(risk.es), losses.variance) == ("0.0", "0.0", 0)
    assert (losses.cdf(-1), losses.cdf(0)) == (0, 1)
