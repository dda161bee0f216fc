from functools import cache

import multiarch
import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from tests.books import BOOK, composed, fitted, named, shipped_returns
from varcore import estimate
from varcore.diagnostics import fit_report, likelihood_ratio
from varcore.errors import InvalidInputError, InvalidSpecError

RETURNS = shipped_returns().last(600)
ONE = {"S000": 1.0}


@cache
def preset(name):
    return fitted(name, RETURNS, BOOK).estimates


def alone(values, parts):
    return fitted(composed({"kind": "portfolio"}, parts), named(values[:, None]), ONE).estimates


def test_the_ratio_and_the_p_values_are_archs():
    oil = RETURNS.values[:, 2]
    small, large = arch_model(100 * oil), arch_model(100 * oil, o=1, dist="skewt")
    small, large = small.fit(disp="off"), large.fit(disp="off")
    found = likelihood_ratio(alone(oil, "constant garch normal"), alone(oil, "constant gjr skewt"))
    statistic = 2 * (large.loglikelihood - small.loglikelihood)
    assert (found.statistic, found.degrees_of_freedom) == (pytest.approx(statistic, abs=0.01), 3)
    assert found.p_value == pytest.approx(stats.chi2(3).sf(statistic), rel=0.01)
    report = fit_report(estimate("garch-normal", named(oil[:, None]), exposures=ONE).estimates)
    ours = report["margins"]["portfolio"]["p_values"]
    assert list(ours.values()) == pytest.approx(list(small.pvalues), abs=0.003)


def test_a_true_restriction_gives_uniform_p_values():
    samples = np.random.default_rng(0).standard_t(6, (150, 300)) / 100
    parts = ("zero constant t", "constant constant skewt")
    found = [likelihood_ratio(*(alone(x, one) for one in parts)).p_value for x in samples]
    assert stats.kstest(found, "uniform").pvalue > 0.05


def test_a_joint_t_adds_one_parameter_however_many_margins_it_scales():
    found = likelihood_ratio(preset("dcc-normal"), preset("dcc-t"))
    normal, t = (multiarch.DCC(100 * RETURNS.values, dist=d).fit(se=None) for d in ("normal", "t"))
    assert found.statistic == pytest.approx(2 * (t.loglik - normal.loglik), abs=1)
    assert found.degrees_of_freedom == 1
    assert {one.degrees_of_freedom for one in found.margins.values()} == {1}


@pytest.mark.parametrize(
    ("small", "large", "added"),
    [
        ("ccc-normal", "dcc-normal", 2),
        ("dcc-normal", "adcc-normal", 4),
        ("dcc-t", "dcc-skewt", 3),
        ("normal", "t", 1),
        ("copula-gaussian-normal", "copula-t-normal", 1),
        ("copula-gaussian-empirical", "copula-gaussian-evt", None),
        ("garch-skewt", "egarch-skewt", None),
        ("copula-clayton-normal", "copula-gumbel-normal", None),
        ("dcc-t", "copula-t-gjr", None),
        ("dcc-t", "dcc-normal", None),
    ],
)
def test_only_nested_models_are_compared(small, large, added):
    if added is None:
        with pytest.raises(InvalidSpecError, match=r"not nested: .* is no special case of"):
            likelihood_ratio(preset(small), preset(large))
    else:
        assert likelihood_ratio(preset(small), preset(large)).degrees_of_freedom == added


def test_other_samples_are_refused_and_a_missing_likelihood_is_explained():
    with pytest.raises(InvalidInputError, match="needs one sample"):
        likelihood_ratio(preset("ccc-normal"), fitted("dcc-normal", RETURNS[1:]).estimates)
    garch = {"innovations": {"kind": "empirical", "estimated_under": {"kind": "t"}}}
    symmetric = fitted({"preset": "fhs", "margin": garch}, RETURNS).estimates
    found = likelihood_ratio(symmetric, preset("fhs"))
    assert found.p_value is None
    assert "no joint likelihood" in found.reason
    assert found.margins["SPX"].p_value < 0.05
