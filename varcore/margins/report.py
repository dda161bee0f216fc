"""What a fitted margin says about itself."""

import math
from typing import Any

from varcore.margins.diagnostics import RESIDUAL_TESTS
from varcore.margins.likelihood import parts_of
from varcore.margins.margin import MarginEstimate
from varcore.numerics.inference import p_values


def margin_report(estimate: MarginEstimate, observations: int) -> dict[str, Any]:
    """JSON values only. What does not exist is null, beside a reason."""
    errors, log_likelihood = estimate.standard_errors, estimate.log_likelihood
    report: dict[str, Any] = {
        "parameters": dict(estimate.parameters),
        "standard_errors": None if errors is None else dict(errors),
        "p_values": p_values(estimate.parameters, errors),
        "log_likelihood": log_likelihood,
        "aic": None,
        "bic": None,
        # An estimation that does not converge raises instead.
        "converged": True,
    }
    skipped = "this fit was made without its statistics"
    still = "the series did not move"
    if errors is None:
        report["standard_errors_reason"] = (
            still
            if estimate.flat and log_likelihood is None
            else skipped
            if estimate.residual_tests is None
            else "the likelihood does not curve down in every direction at the estimate, as when "
            "a parameter is on its bound or is not identified"
        )
    if log_likelihood is None:
        report["log_likelihood_reason"] = (
            still if estimate.flat else "the margin replays its sample and assumes no density"
        )
    else:
        # Pareto tails are fitted afterwards, and are no part of this likelihood.
        count = len(parts_of(estimate.spec).names)
        report["aic"] = 2 * count - 2 * log_likelihood
        report["bic"] = count * math.log(observations) - 2 * log_likelihood
    missing = {"statistic": None, "p_value": None, "reason": skipped}
    tests = estimate.residual_tests or {}
    report["residual_tests"] = {name: dict(tests.get(name, missing)) for name in RESIDUAL_TESTS}
    return report
