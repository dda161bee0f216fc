import json

import numpy as np
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from tests.books import shipped_returns
from tests.varcore.margins.cases import (
    SPECS,
    fit,
    garch_t_returns,
    margin_spec,
    real_returns,
)
from varcore import estimate
from varcore.margins.margin import Margin
from varcore.margins.report import margin_report


def report_of(spec, returns, standard_errors=True):
    return margin_report(fit(spec, returns, standard_errors=standard_errors), len(returns))


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize(("scale", "asked"), [(1, True), (1, False), (0, True)])
def test_a_report_is_json_and_every_null_has_a_reason(name, scale, asked):
    report = report_of(SPECS[name], scale * real_returns()[:600], asked)
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    for key in ("standard_errors", "log_likelihood"):
        assert (report[key] is None) == (f"{key}_reason" in report)
    assert (report["standard_errors"] or report["parameters"]).keys() == report["parameters"].keys()
    assert len(report["residual_tests"]) == 5
    for test in report["residual_tests"].values():
        assert (test["p_value"] is None) == ("reason" in test)


def test_information_criteria_are_archs():
    returns = 100 * real_returns()[:1000]
    report = report_of(margin_spec(innovations="t"), returns)
    theirs = arch_model(returns, dist="t").fit(disp="off")
    assert [report["aic"], report["bic"]] == pytest.approx([theirs.aic, theirs.bic], abs=1e-3)


def test_plain_historical_simulation_has_no_likelihood():
    report = report_of(SPECS["hs"], real_returns()[:250])
    assert report["log_likelihood"] is report["aic"] is report["bic"] is None


def test_residual_tests_are_those_of_the_standardised_residuals():
    returns = real_returns()[:1000]
    estimate = fit(SPECS["arch3"], returns, standard_errors=True)
    _, shocks = Margin.at_start(estimate).filter(returns, probabilities=True)
    z, tests = shocks.standardized(), estimate.residual_tests
    for name, values, fitted in [("ljung_box", z, 2), ("ljung_box_squares", z * z, 0)]:
        theirs = acorr_ljungbox(values, [10], model_df=fitted).iloc[0].tolist()
        assert list(tests[name].values()) == pytest.approx(theirs)
    theirs = stats.kstest(shocks.probabilities, "uniform")
    assert tests["goodness_of_fit"]["statistic"] == pytest.approx(theirs.statistic)
    assert tests["goodness_of_fit"]["p_value"] == pytest.approx(theirs.pvalue, abs=0.005)


def test_residual_tests_tell_the_true_model_from_a_wrong_one():
    returns = garch_t_returns(4000, seed=1)
    right, wrong = (
        report_of(spec, returns)["residual_tests"]
        for spec in (margin_spec(innovations="t"), margin_spec(volatility="constant"))
    )
    for name in ("ljung_box_squares", "arch_lm", "goodness_of_fit"):
        assert wrong[name]["p_value"] < 0.001 < right[name]["p_value"]


def test_a_parameter_that_is_not_identified_leaves_no_standard_errors():
    report = report_of(margin_spec("zero"), np.tile([0.01, -0.01], 100))
    assert report["standard_errors"] is None
    assert "not identified" in report["standard_errors_reason"]


def test_a_gjr_that_responds_to_losses_alone_is_only_information():

    found = estimate("fhs", shipped_returns(), standard_errors=False).estimates
    assert found.margins["NASDAQ"].parameters["alpha"] < 1e-8
    [bound] = [one for one in found.notices if "NASDAQ" in one.symbols]
    assert (bound.code, bound.severity) == ("parameter_on_bound", "info")
