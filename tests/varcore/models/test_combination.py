"""Weighted combinations of specs."""

import json
import pickle
from datetime import date
from functools import cache

import numpy as np
import pytest
from scipy import stats

from tests.books import BOOK, VALUES, fitted, risk_of, shipped_returns
from tests.reference import price_series, shipped_closes
from varcore import Estimates, Position, Spec, VarError, estimate, resolve_spec
from varcore.attribution import attribute, worst_scenarios
from varcore.backtesting.planning import plan
from varcore.backtesting.walk import run_chunk
from varcore.errors import InsufficientHistoryError, InvalidSpecError
from varcore.models.combination import CombinedLosses
from varcore.models.estimation import check_history, check_width, estimation_seconds
from varcore.models.horizons import horizon_draws, horizon_method
from varcore.models.reports import fit_report
from varcore.numerics.distributions import Normal
from varcore.risk.losses import ParametricLosses, ScenarioLosses

MEMBERS = [{"preset": "fhs", "window": 600}, "gjr-skewt", "hs"]
SHARES = np.array([0.5, 0.25, 0.25])
SPEC = {"combine": [{"spec": MEMBERS[0], "weight": 2}, *MEMBERS[1:]]}


@cache
def fits():
    """The combination, then each member on its own."""
    returns = shipped_returns()
    return [fitted(spec, returns[:-5], BOOK).filter(returns[-5:]) for spec in (SPEC, *MEMBERS)]


@pytest.mark.parametrize("horizon", [1, 3])
def test_risk_and_its_attribution_are_the_weighted_average_of_the_members(horizon):
    def figures(fit):
        forecast = fit.forecast(horizon)
        risk, (found,) = forecast.losses(BOOK).risk(0.99), attribute(forecast, BOOK, [0.99])
        assert VALUES @ list(found.marginal_var.values()) == pytest.approx(risk.var)
        return [risk.var, risk.es, *found.marginal_es.values(), *found.standalone_var.values()]

    combined, *members = map(figures, fits())
    assert combined == pytest.approx(SHARES @ members, rel=1e-12)


def test_a_stored_combination_gives_the_same_number():
    found = fits()[0].estimates
    loaded = Estimates.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False)))
    again = risk_of(loaded.run(shipped_returns().last(1005)), BOOK)
    assert again.es == pytest.approx(risk_of(fits()[0], BOOK).es, rel=1e-10)
    assert loaded.notices == found.notices
    members = json.loads(json.dumps(fit_report(loaded)))["dependence"]["members"]
    assert [(one["name"], one["weight"], one["observations"]) for one in members] == [
        ("fhs", 0.5, 600),
        ("gjr-skewt", 0.25, 1000),
        ("hs", 0.25, 250),
    ]


def test_a_combination_of_normals_is_the_normal_of_their_mean_volatility():
    members = ParametricLosses(1.0, 2.0, Normal()), ParametricLosses(-3.0, 6.0, Normal())
    losses = CombinedLosses(members, (0.75, 0.25), ())
    assert losses.variance == pytest.approx(9)
    for loss in (-20, -1, 0.5, 9, 15):
        assert losses.cdf(loss) == pytest.approx(stats.norm.cdf(loss / 3), abs=1e-12)


def test_scenarios_are_averaged_rank_by_rank():
    first = ScenarioLosses(np.array([8.0, 0.0, 0.0, 0.0]))
    second = ScenarioLosses(np.array([2.0, -2.0]), probabilities=np.array([0.75, 0.25]))
    losses = CombinedLosses((first, second), (0.5, 0.5), ())
    assert losses.variance == pytest.approx(np.var([-1, 1, 1, 5]))
    found = [losses.cdf(loss) for loss in (-2, -1, 0, 1, 4.9, 5)]
    assert found == pytest.approx([0, 0.25, 0.25, 0.75, 0.75, 1], abs=1e-11)


def test_the_cdf_crosses_the_confidence_at_var():
    losses = fits()[0].forecast().losses(BOOK)
    var = losses.risk(0.975).var
    assert losses.cdf(var * (1 - 1e-6)) < 0.975 + 1e-11 < losses.cdf(var * (1 + 1e-6)) + 2e-11


def test_a_backtest_averages_the_members_backtests():
    prices, book = price_series(shipped_closes()), [Position(*one) for one in BOOK.items()]
    start, end = date(2018, 12, 10), date(2018, 12, 20)
    assert plan(SPEC, prices, [0.99], start=start, end=end).dates[0] == start

    def forecasts(spec):
        dates = {"start": start, "first": start, "last": end}
        days = run_chunk(spec, prices, lambda _: (book, 1), [0.99], **dates, refit_every=3)
        assert all(
            (one.day.probability > 0.99) == (-one.day.pnl > one.day.forecasts[0].var)
            for one in days
        )
        return [one.day.forecasts[0].var for one in days]

    assert forecasts(SPEC) == pytest.approx(SHARES @ [forecasts(one) for one in MEMBERS], rel=1e-12)


def test_warnings_name_the_members_they_concern():
    fit = estimate(
        {"combine": ["hs", "hs-age", "hs-ewma"]}, shipped_returns().last(300), exposures=BOOK
    )
    (notice,) = fit.estimates.notices
    assert notice.code == "short_history"
    assert notice.message.startswith("hs-age, hs-ewma: Estimated on 300")


def test_a_resolved_combination_resolves_to_itself():
    spec = resolve_spec(SPEC)
    document = json.loads(spec.model_dump_json())
    assert resolve_spec(document) == Spec.model_validate(document) == spec
    assert pickle.loads(pickle.dumps(spec)).model_dump(mode="json") == document
    assert "margin" not in document
    assert "combine" not in resolve_spec("hs").model_dump()
    assert (spec.preset, spec.max_returns, spec.calendar) == (None, 1000, "common")
    assert spec.needs_book
    assert not resolve_spec({"combine": ["hs", "fhs"]}).needs_book


def test_settings_go_to_the_members_that_lack_their_own():
    spec = resolve_spec({**SPEC, "window": 400, "calendar": "union"})
    assert [(one.window, one.calendar) for one in spec.members] == [
        (window, "union") for window in (600, 400, 400)
    ]
    assert (spec.window, spec.calendar) == (600, "union")


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"combine": ["hs", {"preset": "fhs", "calendar": "union"}]}, "are common and union"),
        ({"combine": ["hs", {"combine": ["fhs", "t"]}]}, "member 2 .* cannot be a member"),
        ({"combine": ["hs"] * 9}, "2 to 8 members, not 9"),
        ({"combine": []}, "2 to 8 members, not 0"),
        ({"combine": "hs"}, "is a list"),
        ({"combine": ["hs", 5]}, "a member is a spec"),
        ({"combine": ["hs", {"preset": ["t"]}]}, "a member is a spec"),
        ({"combine": ["hs", "fsh"]}, "member 2 .* unknown preset"),
        ({"combine": ["hs", {"spec": "t", "weight": 0}]}, "weight"),
        ({"combine": ["hs", {"preset": "t", "weight": 2}]}, "goes beside its spec"),
        ({"combine": ["hs", "t"], "preset": "fhs"}, "no preset of its own"),
        ({"combine": ["hs", "t"], "dof": 5}, "no dof of its own"),
        ({"combine": ["hs", "t"], "margin": {}}, "no margin or dependence"),
        ({"margin": {}, "dependence": {"kind": "combination"}}, 'under "combine"'),
        ({"combine": [MEMBERS[0]] * 2, "window": 50}, "every member has its own window"),
    ],
)
def test_an_impossible_combination_is_refused_with_the_reason(spec, reason):
    with pytest.raises(InvalidSpecError, match=reason):
        resolve_spec(spec)


def test_the_limits_and_costs_are_those_of_the_members():
    spec = resolve_spec({"combine": ["hs", "gogarch"]})
    with pytest.raises(InvalidSpecError, match="gogarch takes at most 30"):
        check_width(spec, 31)
    with pytest.raises(InsufficientHistoryError, match=r"hs at confidence 0\.999 .* widen"):
        check_history(spec, shipped_returns(), [0.999])
    assert estimation_seconds(spec, 3, 1000) > estimation_seconds(spec.members[1], 3, 1000)
    assert horizon_draws(spec, 3, 10) == 2 * 100_000 * 3 * 10
    assert "hs (the sum of 10 independent days" in horizon_method(spec, 3, 10)
    with pytest.raises(VarError, match="ask one of its members"):
        worst_scenarios(fits()[0].forecast(), BOOK, 3)
