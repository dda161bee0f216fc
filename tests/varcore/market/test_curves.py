from datetime import date, timedelta

import numpy as np
import pytest
from pydantic import ValidationError

from tests.reference import price_series, reference_closes
from varcore import PriceSeries
from varcore.errors import InvalidInputError
from varcore.market.curves import Curve, CurveDefinition, check_volatility_unit, check_yield_unit
from varcore.market.tenors import _span, days_to


def par(nodes):
    return CurveDefinition(currency="USD", kind="par", unit="percent", nodes=nodes)


@pytest.mark.parametrize(
    ("nodes", "said"),
    [
        ({}, "1 to 100 tenors"),
        ({"10": "A"}, "not a tenor"),
        ({"0D": "A"}, "not a tenor"),
        ({"12M": "A", "1Y": "B"}, "same day"),
        ({"91D": "A", "3M": "B"}, "same day"),
        ({"500Y": "A"}, "100 years"),
        ({"1Y": 4.5}, "symbol of a series"),
    ],
)
def test_bad_nodes_are_refused(nodes, said):
    with pytest.raises(ValidationError, match=said):
        par(nodes)


def test_a_tenor_stays_within_its_span_on_any_day():
    days = [date(2023, 1, 1) + timedelta(count) for count in range(0, 1500, 3)]
    for tenor in [f"{months}M" for months in (*range(1, 27), 54, 120, 360)]:
        lengths, (shortest, longest) = [days_to(tenor, day) for day in days], _span(tenor)
        assert shortest <= min(lengths) <= max(lengths) <= longest, tenor


def test_par_yields_that_admit_no_discount_factor_give_its_limit():
    curve = Curve(par({"20Y": "A", "30Y": "B"}), date(2024, 6, 28), {"A", "B"})
    exponents = curve.exponents(np.array([[2.0, 2.0, -300.0], [5.0, 9.0, -300.0]]))
    assert np.isfinite(exponents).all()
    assert np.exp(-exponents[1, 1]) < 1e-9 < np.exp(-exponents[1, 0])


@pytest.mark.parametrize(
    ("file", "columns", "years"),
    [
        ("ust-par.csv", "UST", slice(None)),
        ("ust-par.csv", "UST3M", slice("2021", "2021")),
        ("eur-zero.csv", "EURZ2Y", slice("2014", "2014")),
        ("credit-spreads.csv", "IG", slice(None)),
    ],
)
def test_history_tells_the_unit_even_near_zero(file, columns, years):
    closes = reference_closes(file).filter(like=columns).loc[years]
    for scale, right, wrong in ((1, "percent", "decimal"), (0.01, "decimal", "percent")):
        found = {name: (scale * closes[name]).dropna() for name in closes}
        series = {k: PriceSeries(one.index, one.values, "absolute") for k, one in found.items()}
        check_yield_unit(series, right)
        with pytest.raises(InvalidInputError, match=f'unit "{wrong}"'):
            check_yield_unit(series, wrong)


def test_a_volatility_in_the_wrong_unit_is_refused():
    vix = reference_closes("spx-vix.csv")[["VIX"]]
    for closes, right, wrong in ((vix, "percent", "decimal"), (vix / 100, "decimal", "percent")):
        check_volatility_unit(price_series(closes), right)
        with pytest.raises(InvalidInputError, match=f'unit "{wrong}"'):
            check_volatility_unit(price_series(closes), wrong)
