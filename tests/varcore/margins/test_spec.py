import pytest
from pydantic import ValidationError

from tests.varcore.margins.cases import arma, margin_spec, moving
from varcore.margins.likelihood import parts_of


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        ({"mean": arma()}, "needs a lag"),
        ({"mean": arma(ar=[1, 1])}, "each lag once"),
        ({"mean": arma(ma=[0])}, "greater than or equal to 1"),
        ({"volatility": {"kind": "arch", "p": 1}}, "Extra inputs"),
        ({"innovations": moving("normal")}, "no skew or degrees of freedom to move"),
        ({"innovations": moving("t", dof=5.0)}, "nothing to move"),
        ({"innovations": {"kind": "evt", "estimated_under": moving("t")}}, "pool the residuals"),
        ({"innovations": {"kind": "evt", "tail": 0.5}}, "less than or equal to 0.25"),
    ],
)
def test_an_impossible_margin_is_refused_with_the_reason(part, reason):
    with pytest.raises(ValidationError, match=reason):
        margin_spec(**part)


@pytest.mark.parametrize(
    ("parts", "names"),
    [
        (("constant", "gjr", "skewt"), "mu omega alpha gamma beta nu lambda"),
        (("zero", "egarch", "skewnormal"), "omega alpha gamma beta lambda"),
        ((arma(ar=[3, 1], ma=[2]), "ewma", "normal"), "mu ar1 ar3 ma2"),
        (("zero", {"kind": "garch", "p": 1, "q": 2}, "normal"), "omega alpha alpha2 beta"),
        (("zero", "arch", moving("t")), "omega alpha nu_intercept nu_slope"),
    ],
)
def test_parameters_keep_their_names(parts, names):
    assert parts_of(margin_spec(*parts)).names == tuple(names.split())
