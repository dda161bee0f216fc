"""Presets for historical simulation, covariance models and portfolio-level models."""

from varcore.presets.preset import preset

CLASSIC_PRESETS = dict(
    [
        preset(
            "hs",
            "Historical simulation: the last 250 days' returns, equally likely.",
            "zero constant empirical historical",
            window=250,
        ),
        preset(
            "fhs",
            "Filtered historical simulation: past days' GJR residuals, rescaled to "
            "tomorrow's volatilities.",
            "constant gjr empirical historical",
            innovations={"estimated_under": {"kind": "t"}},
        ),
        preset(
            "normal",
            "Multivariate normal with the sample mean and covariance.",
            "constant constant normal ccc",
        ),
        preset(
            "ewma-normal",
            "RiskMetrics: normal, zero mean, exponentially weighted covariance.",
            "zero ewma normal ewma",
        ),
        preset(
            "garch-normal",
            "GARCH(1,1) with normal innovations, on the portfolio's own returns.",
            "constant garch normal portfolio",
        ),
        preset(
            "gjr-skewt",
            "GJR(1,1) with skew-t innovations, on the portfolio's own returns.",
            "constant gjr skewt portfolio",
        ),
    ]
)
