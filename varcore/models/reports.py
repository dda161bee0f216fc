"""A fit as a reader wants to see it."""

import math
from typing import Any

from varcore.margins.report import margin_report
from varcore.models.combination import member_name
from varcore.models.fits import Estimates
from varcore.numerics.inference import p_values


def fit_report(estimates: Estimates) -> dict[str, Any]:
    """Parameters, standard errors and measures of fit, as JSON values.

    The log-likelihood, AIC and BIC are those of all the series together, and None for a model
    that has no joint likelihood. A fit that does not converge is an error, never an estimate.
    Vectors and matrices follow the order of `symbols`. A combination reports each member in full,
    under `dependence`.
    """
    dependence, margins = estimates.dependence, estimates.margins
    free = dependence.free_parameters + sum(len(one.parameters) for one in margins.values())
    autoregression = None
    if mean := estimates.autoregression:
        autoregression = {
            "coefficients": mean.coefficients,
            "standard_errors": mean.standard_errors,
            "p_values": p_values(mean.coefficients, mean.standard_errors),
        }
        free += len(estimates.symbols) ** 2
    total, members = joint_log_likelihood(estimates), _members(estimates)
    free += sum(member["free_parameters"] for member in members)
    return {
        "observations": estimates.observations,
        "symbols": list(estimates.symbols),
        "margins": {
            name: margin_report(one, estimates.observations) for name, one in margins.items()
        },
        "dependence": {
            "kind": estimates.spec.dependence.kind,
            "parameters": dict(dependence.parameters),
            "standard_errors": dependence.standard_errors,
            "p_values": p_values(dependence.parameters, dependence.standard_errors),
            "method": dependence.method,
            "log_likelihood": dependence.log_likelihood,
            **({"members": members} if members else {}),
        },
        "autoregression": autoregression,
        "log_likelihood": total,
        "free_parameters": free,
        "aic": None if total is None else 2 * free - 2 * total,
        "bic": None if total is None else free * math.log(estimates.observations) - 2 * total,
        "converged": True,
    }


def _members(estimates: Estimates) -> list[dict[str, Any]]:
    spec = estimates.spec
    return [
        {"name": member_name(spec, index), "weight": spec.shares[index], **fit_report(member)}
        for index, member in enumerate(estimates.members)
    ]


def joint_log_likelihood(estimates: Estimates) -> float | None:
    terms = [margin.log_likelihood for margin in estimates.margins.values()]
    if estimates.weights is None:
        terms.append(estimates.dependence.log_likelihood)
    known = [term for term in terms if term is not None]
    return math.fsum(known) if len(known) == len(terms) else None
