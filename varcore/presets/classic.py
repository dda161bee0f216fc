"""Presets for historical simulation, covariance models and portfolio-level models."""

from varcore.presets.preset import Preset, preset
from varcore.spec import Spec

_UNDER_T = {"estimated_under": {"kind": "t"}}
_JOINT_T = {"distribution": {"kind": "t"}}

_HISTORICAL = [
    preset(
        "hs",
        "Historical simulation: the last 250 days' returns, equally likely.",
        "zero constant empirical historical",
        window=250,
    ),
    preset(
        "hs-age",
        "Age-weighted historical simulation: each day is 0.94 times as likely as the next.",
        "zero constant empirical age-weighted",
    ),
    preset(
        "hs-ewma",
        "Hull-White: the portfolio's past returns, rescaled by its EWMA volatility.",
        "zero ewma empirical portfolio",
    ),
    preset(
        "hs-dcc",
        "Hull-White: the portfolio's past returns, rescaled by its DCC volatility.",
        "constant garch empirical historical-dcc",
    ),
    (
        "fhs-adaptive",
        Preset(
            "Filtered historical simulation with fixed constants: past days rescaled to each "
            "series' volatility and then to the book's, on the book's own calendar.",
            Spec.model_validate(
                {
                    "preset": "fhs-adaptive",
                    "window": 2500,
                    "calendar": "book",
                    "dependence": {"kind": "adaptive"},
                }
            ),
        ),
    ),
    preset(
        "fhs",
        "Filtered historical simulation: past days' GJR residuals, rescaled to tomorrow's "
        "volatilities.",
        "constant gjr empirical historical",
        innovations=_UNDER_T,
    ),
    preset(
        "fhs-portfolio",
        "Filtered historical simulation of the portfolio's own returns, with one GJR.",
        "constant gjr empirical portfolio",
        innovations=_UNDER_T,
    ),
]

_UNCONDITIONAL = [
    preset(
        "normal",
        "Multivariate normal with the sample mean and covariance.",
        "constant constant normal sample",
    ),
    preset(
        "t",
        "Multivariate t: mean, covariance and degrees of freedom by maximum likelihood.",
        "constant constant normal sample",
        dependence=_JOINT_T,
    ),
    preset(
        "normal-mc",
        "The Monte Carlo twin of normal, with the same linear P&L.",
        "constant constant normal sample",
        dependence={"monte_carlo": "linear"},
    ),
    preset(
        "t-mc",
        "The Monte Carlo twin of t, with the same linear P&L.",
        "constant constant normal sample",
        dependence={**_JOINT_T, "monte_carlo": "linear"},
    ),
    preset(
        "lognormal-mc",
        "Correlated geometric Brownian motion, simulated and fully revalued.",
        "constant constant normal sample",
        dependence={"monte_carlo": "full"},
    ),
]

_PORTFOLIO_LEVEL = [
    preset(
        "garch-normal",
        "GARCH(1,1) with normal innovations, on the portfolio's own returns.",
        "constant garch normal portfolio",
    ),
    preset(
        "garch-skewt",
        "GARCH(1,1) with skew-t innovations, on the portfolio's own returns.",
        "constant garch skewt portfolio",
    ),
    preset(
        "gjr-skewt",
        "GJR(1,1) with skew-t innovations, on the portfolio's own returns.",
        "constant gjr skewt portfolio",
    ),
    preset(
        "egarch-skewt",
        "EGARCH(1,1) with skew-t innovations, on the portfolio's own returns.",
        "constant egarch skewt portfolio",
    ),
    preset(
        "garch-evt",
        "GARCH(1,1) with generalised Pareto tails, on the portfolio's own returns.",
        "constant garch evt portfolio",
    ),
]

_MOVING_COVARIANCE = [
    preset(
        "ewma-normal",
        "RiskMetrics: normal, zero mean, exponentially weighted covariance.",
        "zero ewma normal ewma",
    ),
    preset(
        "ewma-t",
        "The RiskMetrics covariance under a multivariate t.",
        "zero ewma normal ewma",
        dependence=_JOINT_T,
    ),
    preset(
        "harris-normal",
        "Normal, with covariances from GARCH models of each pair's sum and difference.",
        "constant garch normal harris",
    ),
    preset(
        "ccc-normal",
        "GARCH(1,1) margins with a constant correlation, jointly normal.",
        "constant garch normal ccc",
    ),
    preset(
        "ccc-t",
        "GARCH(1,1) margins with a constant correlation, jointly t.",
        "constant garch t ccc",
        dependence=_JOINT_T,
    ),
    preset(
        "dcc-normal",
        "GARCH(1,1) margins with Engle's dynamic correlation, jointly normal.",
        "constant garch normal dcc",
    ),
    preset(
        "dcc-t",
        "GARCH(1,1) margins with Engle's dynamic correlation, jointly t.",
        "constant garch t dcc",
        dependence=_JOINT_T,
    ),
    preset(
        "dcc-skewt",
        "GARCH(1,1) margins with Engle's dynamic correlation, jointly skew-t.",
        "constant garch skewt dcc",
        dependence={"distribution": {"kind": "skewt"}},
    ),
    preset(
        "adcc-normal",
        "GJR(1,1) margins with correlations that rise more after falls, jointly normal.",
        "constant gjr normal adcc",
    ),
    preset(
        "adcc-t",
        "GJR(1,1) margins with correlations that rise more after falls, jointly t.",
        "constant gjr t adcc",
        dependence=_JOINT_T,
    ),
    preset(
        "bekk-normal",
        "BEKK(1,1), full up to 5 assets and diagonal beyond, jointly normal.",
        "constant constant normal bekk",
    ),
    preset(
        "bekk-t",
        "BEKK(1,1), full up to 5 assets and diagonal beyond, jointly t.",
        "constant constant normal bekk",
        dependence=_JOINT_T,
    ),
    preset(
        "gogarch",
        "GO-GARCH: independent factors, each a GARCH(1,1) with skew-t innovations.",
        "constant constant normal gogarch",
    ),
]

CLASSIC_PRESETS = dict(_HISTORICAL + _UNCONDITIONAL + _PORTFOLIO_LEVEL + _MOVING_COVARIANCE)
