"""What goes in and what comes out, against a real service."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.service.calls import by_value, fresh, ok, var_of
from varserve import File, InputError, ProblemError, ServiceWarning
from varserve.notices import warnings_in

pytestmark = pytest.mark.filterwarnings("ignore::varserve.ServiceWarning")

DAYS = pd.date_range("2024-01-02", periods=3)


def codes(answer):
    return [one.code for one in answer.warnings]


def third_worst_loss(frame, book):
    """Historical VaR at 0.99 on 250 days."""
    return np.sort(-(frame.pct_change().tail(250) @ pd.Series(book)))[-3]


@pytest.mark.parametrize(
    "prefix", ["^GSPC", "EUR/USD", "CL=F", "SPX Index", "a?b#c%2F&+", "../x", "日経", "x/prices"]
)
def test_any_symbol_makes_the_round_trip(client, prefix):
    symbol = fresh(prefix)
    client.upload_prices(pd.Series([0.1 + 0.2, 0.31, 0.32], DAYS, name=symbol))
    assert client.prices(symbol)[symbol].tolist() == [0.1 + 0.2, 0.31, 0.32]
    assert client.update_series(symbol, currency="EUR")["symbol"] == symbol


def test_a_name_is_quoted_and_cannot_lead_to_another_route(client, book):
    name = fresh("Desk #1 ?é 100%")
    client.put_portfolio(name, book)
    assert client.portfolio(name)["name"] == name
    with pytest.raises(InputError, match="slash"):
        client.portfolio(f"{name}/routine")
    with pytest.raises(ProblemError, match="a name has"):
        client.portfolio("..")


@pytest.mark.parametrize(
    "index",
    [
        DAYS.tz_localize("Asia/Tokyo"),
        (DAYS + pd.Timedelta(hours=23)).tz_localize("America/Los_Angeles"),
        DAYS.to_period("D"),
        list(DAYS.date),
        [f"{day:%Y-%m-%d}T23:30:00-08:00" for day in DAYS],
    ],
)
def test_dates_stay_as_written(client, index):
    symbol = fresh("ZONE")
    client.upload_prices(pd.Series([10, 11, 12], index), symbol=symbol)
    assert list(client.prices(symbol).index) == list(DAYS)
    start = pd.Timestamp("2024-01-03", tz="Asia/Tokyo")
    assert client.prices(symbol, start=start)[symbol].tolist() == [11, 12]


def test_nan_in_a_wide_frame_is_a_missing_price(client):
    a, b, c = (fresh("GAP") for _ in range(3))
    wide = pd.DataFrame({a: [10, np.nan, 12], b: pd.array([None, 5, 6], "Int64"), c: np.nan}, DAYS)
    with pytest.warns(ServiceWarning, match=c):
        answer = client.upload_prices(wide)
    assert answer.series.added.to_dict() == {a: 2, b: 2}
    assert codes(answer) == ["no_prices"]
    np.testing.assert_array_equal(client.prices([a, b]), [[10, np.nan], [np.nan, 5], [12, 6]])


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (pd.Series([1.0, 2.0], name="A"), "not a date"),
        (pd.Series([1.0], ["01/02/2024"], name="A"), "not a date"),
        (pd.Series([1.0], [pd.NaT], name="A"), "not a date"),
        (pd.Series(1.0, DAYS), "symbol="),
        (pd.Series(1.0, DAYS, name="Close"), "names a field"),
        (pd.DataFrame({"Open": 1.0, "Close": 2.0}, DAYS), "names a field"),
        (pd.DataFrame({("Close", "A"): 1.0}, DAYS), "several levels"),
        (pd.Series(np.inf, DAYS, name="A"), "close of A on 2024-01-02 is inf"),
        (pd.Series("1,5", DAYS, name="A"), "finite number"),
        (pd.Series(True, DAYS, name="A"), "finite number"),
        (pd.Series(np.nan, DAYS, name="A"), "no prices"),
        ("no such file.csv", "cannot read"),
    ],
)
def test_doubtful_prices_are_refused(client, prices, cause):
    with pytest.raises(InputError, match=cause):
        client.upload_prices(prices)


def test_a_file_takes_options_and_a_dry_run_stores_nothing(client, tmp_path):
    symbol, path = fresh("FILE"), tmp_path / "closes.csv"
    path.write_text("date,close\n01/02/2024,10\n02/02/2024,11\n03/03/2024,12\n")
    file = File(path, date_order="dmy")
    assert client.upload_prices(file, symbol=symbol, dry_run=True).series.added[symbol] == 3
    with pytest.raises(ProblemError) as refusal:
        client.prices(symbol)
    assert (refusal.value.status, refusal.value.code) == (404, "not_found")
    client.upload_prices(file, symbol=symbol)
    assert client.prices(symbol).index[0] == pd.Timestamp("2024-02-01")


def test_every_form_of_positions_gives_the_same_var(client, frame, book, tmp_path):
    series, shares = pd.Series(book), pd.Series(book) / frame.iloc[-1]
    table = series.rename("value").rename_axis("symbol").reset_index()
    table.to_csv(tmp_path / "book.csv", index=False)
    first, second = book
    mixed = pd.DataFrame(
        {"value": [book[first], None], "quantity": [None, shares[second] / 50]}, list(book)
    ).assign(multiplier=[None, 50])
    stored = len(client.items("/v1/portfolios"))
    for positions, options in [
        (book, {}),
        (series, {}),
        (table, {}),
        (mixed, {}),
        (by_value(book), {}),
        (list(book.items()), {}),
        (tmp_path / "book.csv", {}),
        (shares.rename("quantity"), {}),
        (shares.rename("shares"), {"size": "quantity"}),
        (series / 2e6, {"size": "weight", "portfolio_value": np.int64(2e6)}),
    ]:
        answer = client.var(positions, spec="hs", **options)
        assert answer.var == pytest.approx(third_worst_loss(frame, book), rel=1e-10)
    assert len(client.items("/v1/portfolios")) == stored


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ({"A": 1, "B": np.nan}, "B is missing or NaN"),
        ({"A": None}, "A is missing or NaN"),
        (pd.Series({"A": 1, "B": pd.NA}), "B is missing or NaN"),
        (pd.DataFrame({"value": [1, np.nan]}, ["A", "B"]), "B is missing or NaN"),
        (pd.DataFrame({"quantity": 1, "multiplier": [50, None]}, ["A", "B"]), "multiplier of B"),
        (pd.DataFrame({"symbol": ["A", None], "value": 1}), "not a symbol"),
        (pd.DataFrame({"value": 1, "side": "short"}, ["A"]), "no field 'side'"),
        (pd.Series({"A": 100}, name="shares"), "size="),
        (["A", "B"], "a position is like"),
    ],
)
def test_doubtful_positions_are_refused(client, positions, cause):
    with pytest.raises(InputError, match=cause):
        client.var(positions)


def test_weights_cannot_pass_for_money(client, book):
    with pytest.raises(InputError, match="set size to weight"):
        client.var(dict.fromkeys(book, 0.5), portfolio_value=1e6)


def test_a_size_that_the_columns_contradict_is_refused(client, book, tmp_path):
    table = pd.Series(book).rename_axis("symbol").to_frame("value")
    table.to_csv(tmp_path / "book.csv")
    for call in [
        lambda: client.var(table, size="quantity"),
        lambda: client.var(tmp_path / "book.csv", size="quantity"),
        lambda: client.var_batch({"one": table}, size="quantity"),
        lambda: client.put_portfolio(fresh("book"), by_value(book), size="weight"),
    ]:
        with pytest.raises(InputError, match="of another kind"):
            call()
    alone = client.var(table, spec="hs", size="value")
    traded = client.var(table, spec="hs", size="quantity", trades=dict.fromkeys(book, 0))
    assert traded.var == pytest.approx(alone.var)


def test_stored_positions_can_be_sent_again(client, book):
    first, second = book
    given = [{"symbol": first, "quantity": 2, "multiplier": 50}, {"symbol": second, "quantity": -9}]
    stored = client.put_portfolio(fresh("book"), given)
    assert client.var(stored.positions, spec="hs").var == client.var(given, spec="hs").var


@pytest.mark.parametrize(
    ("pnl", "cause"),
    [
        (pd.Series([1, np.nan, 3], DAYS), "pnl of 2024-01-03 is nan"),
        (pd.DataFrame({"pnl": 1, "hypothetical_pnl": np.nan}, DAYS), "hypothetical_pnl of"),
        (pd.Series(1, DAYS, name="hypothetical_pnl"), "actual P&L"),
        (pd.DataFrame({"loss": 1}, DAYS), "has the column pnl"),
        (pd.Series(5, pd.date_range("2024-01-02", periods=2, freq="h")), "several rows"),
    ],
)
def test_doubtful_pnl_is_refused(client, pnl, cause):
    with pytest.raises(InputError, match=cause):
        client.submit_pnl("any", pnl)


def test_the_daily_cycle(client, frame, book):
    name, (*_, before, yesterday, today) = fresh("cycle"), frame.index
    client.put_portfolio(name, book)
    assert client.pnl(name).empty
    client.create_model(name, "hs", portfolio=name, as_of=before)
    assert client.refit(name, as_of=yesterday)["as_of"] == f"{yesterday:%Y-%m-%d}"
    forecast = client.var(portfolio=name, model=name, as_of=yesterday)
    assert forecast.as_of == yesterday.date()
    assert client.forecasts(name)["var"].to_dict() == {yesterday: forecast.var}

    pnl = pd.Series({yesterday: 10, today: -forecast.var - 1})
    assert len(client.submit_pnl(name, pnl, dry_run=True).days) == 2
    assert client.pnl(name).empty
    days = client.submit_pnl(name, pnl).days
    assert days.exception.tolist() == [pd.NA, True]
    assert days.unmatched[yesterday] == "no_forecast"
    pd.testing.assert_frame_equal(client.pnl(name), days.drop(columns="change"))

    report = client.running_backtest(name)
    assert report.results.loc[(name, 0.99), ["observations", "exceptions"]].tolist() == [1, 1]
    assert {"low_power", "unmatched"} <= set(codes(report))
    routine = client.put_routine(name, [{"model": name, "start": today}])
    assert routine["forecasts"][0]["start"] == f"{today:%Y-%m-%d}"
    assert client.put_routine(name, [])["forecasts"] == []

    assert days.positions_changed.tolist() == [pd.NA, False]
    client.put_portfolio(name, dict.fromkeys(book, 1), effective=yesterday)
    assert client.pnl(name).positions_changed[today]


def test_contributions_trades_horizons_and_replay(client, api, frame, book):
    first, second = book
    answer = client.var(book, spec="hs", confidence=(0.975, 0.99), contributions=True)
    totals = answer.contributions.groupby("confidence")["var"].sum()
    np.testing.assert_allclose(totals, answer.results["var"])
    with pytest.raises(InputError, match="several levels"):
        _ = answer.var
    assert client.replay(answer.id)["identical"]

    traded = client.var(book, spec="hs", trades={second: 400_000})
    change = third_worst_loss(frame, {first: 1e6, second: 0}) - third_worst_loss(frame, book)
    assert traded.results.incremental_var[0.99] == pytest.approx(change)
    with pytest.raises(InputError, match="contributions=True"):
        _ = traded.contributions
    longer = var_of(api, positions=by_value(book), spec="hs", horizon_days=10)
    assert client.var(book, spec="hs", horizon_days=10).var == longer


def test_a_base_currency(client, frame):
    stock, rate = fresh("STOCK"), fresh("CZK/HUF")
    closes, rates = frame.iloc[:, 0], frame.iloc[:, 1] / 400
    client.upload_prices(closes, symbol=stock, currency="CZK")
    client.upload_prices(rates, symbol=rate)
    client.update_series(rate, pair="CZK/HUF")
    expected = third_worst_loss((closes * rates).to_frame(stock), {stock: 1e6})
    assert client.var({stock: 1e6}, spec="hs", currency="HUF").var == pytest.approx(expected)


def test_a_batch_does_not_take_a_frame_s_columns_for_stored_portfolios(client, book):
    with pytest.raises(InputError, match="each column"):
        client.var_batch(pd.DataFrame({"desk": book}))


def test_a_warning_about_the_last_250_days_says_so():
    both, recent = {"code": "a", "message": "Both."}, {"code": "b", "message": "Recent."}
    result = {"report": {"warnings": [both]}, "last_250_days": {"warnings": [both, recent]}}
    assert [one.message for one in warnings_in(result)] == [
        "Both.",
        "On the last 250 days: Recent.",
    ]


def test_a_batch_keeps_and_announces_its_failures(client, frame, book):
    with pytest.warns(ServiceWarning, match="bad: It has no VaR"):
        batch = client.var_batch({"good": book, "bad": {"NO SUCH": 1}}, spec="hs")
    assert batch.results["var"]["good"] == pytest.approx(third_worst_loss(frame, book))
    assert np.isnan(batch.results["var"]["bad"])
    assert (list(batch.answers), batch.errors["bad"].code) == (["good"], "unknown_symbol")
    client.put_portfolio(name := fresh("tight"), book, limits=[{"var": 1}])
    (warning,) = client.var_batch([name], spec="hs").warnings
    assert (warning.code, warning.about) == ("limit_breached", name)


def test_stress(client, frame, book):
    first, (start, end) = next(iter(book)), frame.index[[-30, -1]]
    answer = client.stress(
        book,
        episodes=[{"name": "autumn", "start": start, "end": end}],
        shocks=[{"name": "crash", "returns": {first: -0.2}}],
    )
    assert answer.shocks.pnl["crash"] == pytest.approx(-200_000)
    moves = frame.loc[end] / frame.loc[start] - 1
    assert answer.episodes.pnl["autumn"] == pytest.approx(moves @ pd.Series(book))
    assert "crash" in repr(answer)


def test_a_warning_reaches_the_caller_s_line_on_every_call(client, book):
    client.put_portfolio(name := fresh("tight"), book, limits=[{"var": 1}])
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("default")
        for _ in range(2):
            answer = client.var(portfolio=name, spec="hs")
        client.request("POST", "/v1/var", {"portfolio": name, "spec": "hs"})
        client.replay(answer.id)
        forecasts = client.forecasts(name)
    seen = [(one.message.code, one.filename) for one in seen if one.category is ServiceWarning]
    assert seen == [("limit_breached", __file__)] * 5
    assert forecasts.warnings.tolist() == ["limit_breached"] * 3
    assert answer.limits.breached.tolist() == [True]
    assert "above its limit" in repr(answer)


def test_the_reader_s_warnings_stay_with_numbers_from_its_file(client, frame, book):
    file = File(f"symbol,amount\n{next(iter(book))},1000\n".encode())
    for answer in (
        client.var(file, spec="hs"),
        client.var(book, spec="hs", trades=file),
        client.var_batch({"one": file}, spec="hs"),
        client.stress(file, shocks=[{"returns": {next(iter(book)): 0.1}}]),
        client.put_portfolio(fresh("book"), file),
        client.backtest(file, specs="hs", start=frame.index[-2]),
    ):
        assert codes(answer).count("size_assumed") == 1


def test_lists_are_read_to_their_last_page(client, api, frame):
    path = f"/v1/series/{frame.columns[0]}/prices"
    whole = ok(api.get(path, params={"limit": 10_000}))["items"]
    assert client.items(path, limit=500) == whole
    assert len(whole) > 1000


def test_the_escape_hatch_stays_on_the_service(client, frame):
    last = frame.index[-1].date()
    path = f"/v1/series/{frame.columns[0]}/prices?limit=1"
    page = client.request("get", path, params={"start": last - datetime.timedelta(9)})
    assert len(page["items"]) == 1
    assert "# HELP" in client.request("GET", "/metrics")
    with pytest.raises(InputError, match="one slash"):
        client.request("GET", "v1/presets")
