"""Presets for copula models."""

from typing import Any

from varcore.presets.preset import Preset
from varcore.spec import Spec

_TITLES = {
    "gaussian": "Gaussian",
    "t": "Student's t",
    "clayton": "Clayton",
    "gumbel": "Gumbel",
    "frank": "Frank",
}
_ELLIPTICAL = ("gaussian", "t")

_UNCONDITIONAL = {"mean": {"kind": "constant"}, "volatility": {"kind": "constant"}}
_AR_GJR = {"mean": {"kind": "arma", "ar": [1]}, "volatility": {"kind": "gjr"}}
_GARCH = {"mean": {"kind": "constant"}, "volatility": {"kind": "garch"}}


def _presets(
    suffix: str,
    description: str,
    families: tuple[str, ...],
    margin: dict[str, Any],
    **choices: str | int,
) -> dict[str, Preset]:
    presets = {}
    for family in families:
        name = f"copula-{family}-{suffix}"
        dependence = {"kind": "copula", "family": {"kind": family}, **choices}
        spec = Spec.model_validate({"preset": name, "margin": margin, "dependence": dependence})
        presets[name] = Preset(f"{_TITLES[family]} copula {description}.", spec)
    return presets


COPULA_PRESETS: dict[str, Preset] = {
    **_presets(
        "normal",
        "on normal margins with the sample mean and variance",
        tuple(_TITLES),
        {**_UNCONDITIONAL, "innovations": {"kind": "normal"}},
    ),
    **_presets(
        "empirical",
        "on each asset's own past returns, fitted on ranks",
        tuple(_TITLES),
        {**_UNCONDITIONAL, "innovations": {"kind": "empirical"}},
        fitted_on="ranks",
    ),
    **_presets(
        "gjr",
        "on AR(1)-GJR margins with skew-t innovations",
        _ELLIPTICAL,
        {**_AR_GJR, "innovations": {"kind": "skewt"}},
    ),
    **_presets(
        "dynamic",
        "that moves daily, on AR(1)-GJR margins with moving skew and degrees of freedom",
        _ELLIPTICAL,
        {**_AR_GJR, "innovations": {"kind": "skewt", "moving": True}},
        dynamics="auto",
    ),
    **_presets(
        "evt",
        "on GARCH(1,1) margins with generalised Pareto tails",
        _ELLIPTICAL,
        {**_GARCH, "innovations": {"kind": "evt"}},
    ),
    **_presets(
        "factor",
        "of up to ten factors, for wide books, on GJR margins with skew-t innovations",
        ("t",),
        {**_GARCH, "volatility": {"kind": "gjr"}, "innovations": {"kind": "skewt"}},
        factors=10,
    ),
    **_presets(
        "sv",
        "of up to ten factors, on margins of stochastic volatility with leverage and t innovations",
        ("t",),
        {**_GARCH, "volatility": {"kind": "sv"}, "innovations": {"kind": "t"}},
        factors=10,
    ),
}
