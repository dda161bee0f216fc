import numpy as np
import pandas as pd
import pytest

from tests.service.calls import codes, ok


@pytest.mark.parametrize(
    ("factor", "offset", "warned"),
    [
        (1, 0, False),
        (3, 0, False),
        (0.3, 0, False),
        (1e-3, 0, True),
        (100, 0, True),
        (1, 5e4, True),
    ],
)
def test_an_evaluation_warns_of_pnl_in_other_units_than_its_var(api, factor, offset, warned):
    pnl = offset + factor * np.random.default_rng(0).normal(0, 430, 40)
    days = [
        {"date": f"{day:%F}", "pnl": amount, "forecasts": [{"confidence": 0.99, "var": 1000}]}
        for day, amount in zip(pd.bdate_range("2024-01-01", periods=40), pnl, strict=True)
    ]
    assert ("pnl_scale" in codes(ok(api.post("/v1/evaluations", json={"days": days})))) == warned
