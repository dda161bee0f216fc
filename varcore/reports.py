"""A fit as a reader wants to see it."""

import math
from typing import Any

from varcore.fits import Estimates


def fit_report(estimates: Estimates) -> dict[str, Any]:
    """Parameters, standard errors and measures of fit, as JSON values.

    The log-likelihood, AIC and BIC are those of all the series together, and None for a model
    that has no joint likelihood. A fit that does not converge is an error, never an estimate.
    """
    dependence, margins = estimates.dependence, estimates.margins
    free = dependence.free_parameters + sum(len(one.parameters) for one in margins.values())
    total = _log_likelihood(estimates)
    return {
        "observations": estimates.observations,
        "margins": {
            name: {
                key: value
                for key, value in margin.to_dict().items()
                if key in ("parameters", "standard_errors", "log_likelihood")
            }
            for name, margin in margins.items()
        },
        "dependence": {
            "kind": estimates.spec.dependence.kind,
            "parameters": dict(dependence.parameters),
            "standard_errors": dependence.standard_errors,
            "method": dependence.method,
            "log_likelihood": dependence.log_likelihood,
        },
        "log_likelihood": total,
        "free_parameters": free,
        "aic": None if total is None else 2 * free - 2 * total,
        "bic": None if total is None else free * math.log(estimates.observations) - 2 * total,
        "converged": True,
    }


def _log_likelihood(estimates: Estimates) -> float | None:
    terms = [margin.log_likelihood for margin in estimates.margins.values()]
    if estimates.weights is None:
        terms.append(estimates.dependence.log_likelihood)
    known = [term for term in terms if term is not None]
    return math.fsum(known) if len(known) == len(terms) else None
