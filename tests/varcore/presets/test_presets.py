import pytest

from tests.books import BOOK, composed, fitted, risk_of, shipped_returns
from varcore import PRESETS, resolve_spec
from varcore.errors import InvalidSpecError
from varcore.models.estimation import check_width, estimation_seconds


def test_no_preset_stands_in_for_another():
    returns = shipped_returns().last(300)
    specs = [{"preset": name, "window": 300, "paths": 2000} for name in PRESETS]
    figures = {round(risk_of(fitted(spec, returns, BOOK), BOOK).es, 3) for spec in specs}
    assert len(figures) == len(PRESETS)


@pytest.mark.parametrize("name", PRESETS)
def test_a_resolved_spec_resolves_to_itself_with_or_without_its_name(name):
    spec = resolve_spec(name)
    document = spec.model_dump(mode="json")
    assert spec.preset == name
    assert resolve_spec(document) == spec
    assert resolve_spec(document | {"preset": None}) == spec.model_copy(update={"preset": None})
    assert 0 < estimation_seconds(spec, 2, 1000) <= estimation_seconds(spec, 20, 1000)


def test_the_default_is_an_alias_that_resolves_to_a_real_name():
    assert resolve_spec().preset == resolve_spec({"preset": "default"}).preset == "fhs-adaptive"


def test_overrides_replace_the_presets_own_fields():
    overrides = {"window": "all", "calendar": "union", "paths": 500, "seed": 3}
    spec = resolve_spec({"preset": "t-mc", **overrides})
    assert spec.model_dump(include=set(overrides)) == overrides
    assert spec.max_returns is None


def test_decay_and_dof_reach_every_part_that_has_them():
    ewma = resolve_spec({"preset": "ewma-t", "decay": 0.97, "dof": 5})
    assert ewma.margin.volatility.decay == ewma.dependence.decay == 0.97
    assert ewma.dependence.distribution.dof == 5
    dcc = resolve_spec({"preset": "dcc-t", "dof": 5})
    assert dcc.margin.innovations.dof == dcc.dependence.distribution.dof == 5
    assert resolve_spec({"preset": "gogarch", "dof": 5}).dependence.factor.innovations.dof == 5


@pytest.mark.parametrize("name", ["t", "ewma-t", "ccc-t", "dcc-t", "bekk-t"])
def test_a_fixed_dof_is_the_one_that_the_closed_form_uses(name):
    fit = fitted({"preset": name, "dof": 5, "window": 300}, shipped_returns())
    assert fit.forecast().z.nu == 5


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ("dcc_t", "did you mean 'dcc-t'"),
        ({"window": 500}, 'needs a "preset"'),
        ({"preset": "hs", "decay": 0.9}, "no part of hs has a decay"),
        ({"preset": "normal", "dof": 5}, "no part of normal has a dof"),
        ({"preset": "t", "dof": 2}, "dof"),
        ({"preset": "hs-age", "decay": 1}, "decay"),
        ({"preset": "hs", "window": 0}, "window"),
        ({"preset": "hs", "widow": 500}, "widow"),
        (composed({"kind": "historical"}), "needs empirical innovations"),
        (composed({"kind": "historical-dcc"}, "zero garch t"), "needs empirical innovations"),
        (composed({"kind": "bekk"}), "need constant volatility"),
        (
            composed({"kind": "gogarch"}, "zero constant t"),
            "normal innovations, not constant and t",
        ),
        (composed({"kind": "sample"}), "ccc and dcc take any margin"),
        (composed({"kind": "dcc", "autoregression": True}, "zero garch t"), "a constant mean"),
    ],
)
def test_an_impossible_spec_is_refused_with_the_reason(spec, reason):
    with pytest.raises(InvalidSpecError, match=reason):
        resolve_spec(spec)


@pytest.mark.parametrize(
    ("spec", "limit"),
    [
        ("fhs", 5000),
        ("hs-age", 5000),
        ("ewma-t", 5000),
        ("hs-dcc", 2000),
        ("dcc-t", 2000),
        ("harris-normal", 30),
        ("gogarch", 30),
        ("bekk-t", 20),
        (composed({"kind": "bekk", "form": "full"}, "zero constant normal"), 5),
        (composed({"kind": "ccc", "autoregression": True}), 30),
    ],
)
def test_a_family_takes_its_limit_and_refuses_one_more(spec, limit):
    check_width(resolve_spec(spec), limit)
    with pytest.raises(InvalidSpecError, match=f"at most {limit} assets, not {limit + 1}"):
        check_width(resolve_spec(spec), limit + 1)
