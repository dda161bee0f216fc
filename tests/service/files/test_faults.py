from datetime import date

import numpy as np
import pytest

from service.files import merge_faults, price_faults
from tests.reference import price_series, reference_closes, shipped_closes
from varcore import PriceSeries

DAYS = np.busday_offset("2023-01-02", np.arange(120))
CLOSES = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, 120)))
TODAY = date(2030, 1, 1)


def part(start=0, end=120, factor=1.0, since=0):
    closes = CLOSES * np.where(np.arange(120) >= since, factor, 1)
    return PriceSeries(DAYS[start:end], closes[start:end])


def faults(uploaded, stored=None, today=TODAY):
    return {one.code: one.message for one in price_faults("A", uploaded, stored, today=today)}


@pytest.mark.parametrize(
    ("factor", "code"),
    [
        (0.01, "price_jump"),
        (100, "price_jump"),
        (1 / 2, "likely_split"),
        (2 / 3, "likely_split"),
        (1 / 7, "likely_split"),
        (10, "likely_split"),
    ],
)
def test_a_jump_is_named_with_series_date_and_ratio(factor, code):
    ratio = CLOSES[60] / CLOSES[59] * factor
    for found in (faults(part(factor=factor, since=60)), faults(part(60, 61, factor), part(0, 60))):
        assert list(found) == [code]
        assert found[code].startswith("A: ")
        assert f"{max(ratio, 1 / ratio):.4g}-fold on {DAYS[60]}" in found[code]


def test_a_fall_of_a_third_is_no_split_in_a_storm_or_at_another_ratio():
    stormy = (CLOSES / 100) ** 6
    stormy[60:] *= stormy[59] / stormy[60] / 1.5
    assert not faults(PriceSeries(DAYS, stormy))
    assert not faults(part(factor=0.72, since=60))


def test_old_faults_are_not_repeated_on_each_new_day():
    assert not faults(part(119, 120, 0.01), part(0, 119, 0.01, since=60))


def test_flat_runs_gaps_and_future_dates_are_named():
    closes = np.where((np.arange(120) // 10) == 2, CLOSES[20], CLOSES)
    kept = (np.arange(120) // 20) != 3
    found = faults(PriceSeries(DAYS[kept], closes[kept]), today=DAYS[-2].item())
    assert f"10 equal prices from {DAYS[20]} to {DAYS[29]}" in found.pop("flat_prices")
    assert f"between {DAYS[59]} and {DAYS[80]}" in found.pop("price_gap")
    assert list(found) == ["future_dates"]
    assert not faults(part(), today=DAYS[-1].item())


def test_weekly_prices_get_one_notice():
    assert list(faults(PriceSeries(DAYS[::5], CLOSES[::5]))) == ["not_daily"]


def test_a_whole_history_shifted_is_a_revision_and_nothing_more():
    assert list(faults(part(factor=0.99), part(0, 100))) == ["history_revised"]
    assert "quantity" in faults(part(factor=0.25), part(0, 100))["history_rescaled"]
    before_dividend = PriceSeries(DAYS, np.append(0.99 * CLOSES[:90], CLOSES[90:]).round(2))
    stored = PriceSeries(DAYS, CLOSES.round(2))
    assert list(faults(before_dividend, stored)) == ["history_revised"]


@pytest.mark.parametrize(("start", "end", "seam"), [(50, 120, 50), (0, 50, 50), (99, 120, 99)])
def test_shifted_prices_over_part_of_the_history_leave_a_seam(start, end, seam):
    message = faults(part(start, end, 0.99), part(0, 100))["adjustment_seam"]
    assert f"{DAYS[seam - 1]} and {DAYS[seam]}" in message


def test_shifted_prices_that_are_only_appended_show_by_their_odd_first_move():
    assert str(DAYS[100]) in faults(part(100, 120, 0.9), part(0, 100))["adjustment_seam"]


def test_appending_repeating_and_correcting_are_quiet():
    stored = part(0, 100)
    assert not faults(part(100, 120), stored)
    assert not faults(part(50, 120), stored)
    assert not faults(part(50, 51, 1.01), stored)
    assert not faults(PriceSeries(DAYS[50:], CLOSES[50:].round(2)), stored)


def test_real_prices_raise_no_alarm():
    assert not any(map(faults, price_series(shipped_closes()).values()))


def test_the_panel_has_one_real_fault_and_five_falls_that_look_like_3_for_2():
    series = price_series(reference_closes("panel.csv.gz"))
    found = {symbol: str(faults(one)) for symbol, one in series.items() if faults(one)}
    thirds = [symbol for symbol, text in found.items() if "ratio 3 to 2" in text]
    assert thirds == ["DXCM", "EQIX", "EXPE", "GEN", "ILMN"]
    assert set(found) - set(thirds) == {"JCI"}


def test_the_faults_of_many_series_merge_into_one_short_notice():
    uploaded = part(factor=100, since=60)
    notices = [
        one for n in range(417) for one in price_faults(f"S{n}", uploaded, None, today=TODAY)
    ]
    (merged,) = merge_faults(notices)
    assert "S0: rises" in merged.message
    assert "407 more" in merged.message
    assert len(merged.message) < 700
    assert merge_faults(notices[:1]) == notices[:1]
