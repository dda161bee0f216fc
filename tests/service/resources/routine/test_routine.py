"""The desk posts only prices and P&L."""

import pytest

from service.platform.jobs.queue import MAX_ATTEMPTS
from tests.service.calls import (
    ask,
    by_value,
    codes,
    every_item,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    refused,
    running_backtest,
    submit,
    upload,
    var_of,
)
from tests.service.locking import query
from tests.service.servers import Server, until


def enrol(api, book, *forecasts):
    return ok(api.put(f"/v1/portfolios/{book}/routine", json={"forecasts": list(forecasts)}))


def state(api, book):
    return ok(api.get(f"/v1/portfolios/{book}/routine"))["forecasts"]


def forecasts_until(api, book, day):
    until(lambda: all(one["last_as_of"] == day for one in state(api, book)), day, patience=90)
    return every_item(api, f"/v1/portfolios/{book}/forecasts")


def desk(api, **model):
    closes = real_closes(days=320)
    upload(api, closes[:-7])
    book = put_portfolio(api, by_value(closes))
    return closes, book, fit_model(api, spec="fhs", portfolio=book, **model)["name"]


def test_days_that_arrive_together_end_as_they_would_one_by_one(api):
    outcomes = []
    for steps in ([range(-7, 0)], [[row] for row in range(-7, 0)]):
        closes, book, model = desk(api, refit_every=3)
        enrol(api, book, {"model": model, "confidence": [0.975, 0.99]})
        for rows in steps:
            upload(api, closes.iloc[list(rows)])
            made = forecasts_until(api, book, closes.index[rows[-1]])
        assert [one["as_of"] for one in made] == list(closes.index[-8:])
        fitted_on = [closes.index[row] for row in (-8, -8, -8, -5, -5, -5, -2, -2)]
        assert [one["fit"]["as_of"] for one in made] == fitted_on
        outcomes.append([level["var"] for one in made for level in one["results"]])
    assert outcomes[0] == pytest.approx(outcomes[1], rel=1e-12)

    submit(api, book, dict.fromkeys(closes.index[-7:], -100.0))
    backtest = running_backtest(api, book)
    assert backtest["results"][0]["report"]["observations"] == 7
    assert (backtest["unmatched"], backtest["results"][0]["backfilled_days"]) == ([], 0)


def test_a_day_waits_for_its_last_series(api):
    closes = real_closes(days=300)
    upload(api, closes[:-1])
    book, spec = put_portfolio(api, by_value(closes)), {"preset": "hs", "calendar": "union"}
    enrol(api, book, {"spec": spec, "start": closes.index[-4]})
    for symbol in closes:
        upload(api, closes[[symbol]][-1:])
        forecasts_until(api, book, closes.index[-2 if symbol == closes.columns[0] else -1])
    made = forecasts_until(api, book, closes.index[-1])
    assert [one["as_of"] for one in made] == list(closes.index[-4:])
    assert made[-1]["results"][0]["var"] == var_of(api, positions=by_value(closes), spec=spec)


def test_new_positions_renew_the_latest_forecast_and_a_new_symbol_the_fit(api):
    closes = real_closes(days=300)
    upload(api, closes)
    book = put_portfolio(api, by_value(closes)[:1])
    model = fit_model(api, spec="fhs", portfolio=book, refit_every=20)["name"]
    enrol(api, book, {"model": model})
    forecasts_until(api, book, closes.index[-1])
    put_portfolio(api, by_value(closes), name=book)
    [renewed] = until(lambda: forecasts_until(api, book, closes.index[-1])[1:], "it", patience=90)
    assert renewed["results"][0]["var"] == var_of(api, positions=by_value(closes), spec="fhs")


def test_a_forecast_that_cannot_be_made_says_why_and_recovers(api):
    closes = real_closes(days=300)
    upload(api, closes[-50:])
    book = put_portfolio(api, by_value(closes))
    enrol(api, book, {"spec": "hs"})
    assert "too little history" in until(lambda: state(api, book)[0]["error"], "it", patience=90)
    upload(api, closes)
    assert len(forecasts_until(api, book, closes.index[-1])) == 1
    until(lambda: state(api, book)[0]["error"] is None, "the error to clear", patience=90)
    assert enrol(api, book) == {"forecasts": []}


def test_an_enrolment_that_could_never_work_is_refused(api, closes):
    book = put_portfolio(api, by_value(closes))
    narrow = fit_model(api, spec="hs", symbols=[closes.columns[0]])["name"]
    for forecasts, status, cause in [
        ([{"model": "nothing"}], 404, "no model"),
        ([{"model": narrow}], 422, "does not cover"),
        ([{"spec": "hs"}, {"spec": "hs", "confidence": [0.95]}], 422, "twice"),
    ]:
        response = api.put(f"/v1/portfolios/{book}/routine", json={"forecasts": forecasts})
        assert cause in refused(response, status)
    assert state(api, book) == []


def test_a_late_price_has_its_day_filled_in_so_that_no_exception_is_lost(api):
    closes = real_closes(days=300)
    (prompt, late), (before, gap, last) = closes, closes.index[-3:]
    upload(api, closes[:-2])
    book = put_portfolio(api, by_value(closes))
    enrol(api, book, {"spec": "hs"})
    upload(api, closes[[prompt]])
    assert state(api, book)[0]["waiting_for"] == [late]
    upload(api, closes[-1:])
    assert [one["as_of"] for one in forecasts_until(api, book, last)] == [before, last]
    submit(api, book, {last: -900_000.0})

    upload(api, closes)
    until(lambda: forecasts_until(api, book, last)[2:], "the missing day", patience=90)
    [day] = every_item(api, f"/v1/portfolios/{book}/pnl")
    assert [(one["as_of"], one["exception"]) for one in day["forecasts"]] == [(gap, True)]


@pytest.mark.parametrize("named", [False, True])
def test_each_day_runs_on_the_calendar_of_the_book_then_held(api, named):
    closes = real_closes(days=300, symbols=("SPX", "NASDAQ", "WTI"))
    kept, delisted, bought = closes
    closes.loc[closes.index[-4:], delisted] = None
    closes.loc[closes.index[-7:-5], bought] = None
    upload(api, closes[:-8])
    book = put_portfolio(api, by_value([kept, delisted]))
    source = {"spec": "hs"}
    if named:
        source = {"model": fit_model(api, **source, portfolio=book, refit_every=50)["name"]}
    enrol(api, book, source)
    put_portfolio(api, by_value([kept, bought], (1, 1)), book, effective=closes.index[-4])
    upload(api, closes)
    made = forecasts_until(api, book, closes.index[-1])
    assert [one["as_of"] for one in made] == list(closes.index[-9:])
    assert [one["gross_value"] for one in made] == [1_400_000] * 5 + [2] * 4


def test_a_refit_that_cannot_be_made_says_why_until_refits_are_switched_off(api):
    closes, _, model = desk(api)
    upload(api, closes)
    ok(api.delete(f"/v1/series/{closes.columns[1]}"))
    path = f"/v1/models/{model}"
    ok(api.patch(path, json={"refit_every": 1}))
    assert "retired" in until(lambda: ok(api.get(path))["refit_error"], "it", patience=90)
    assert ok(api.patch(path, json={"refit_every": None}))["refit_error"] is None


def test_a_refit_that_fails_leaves_the_day_to_the_fit_before_it(database_url):
    with Server(database_url=database_url) as server:
        api = server.client
        closes, book, model = desk(api, refit_every=1)
        fitted, failed, mended = closes.index[-8:-5]
        enrol(api, book, {"model": model})
        # As if that day's fit had already killed its workers.
        query(
            database_url,
            f"""CREATE FUNCTION exhaust() RETURNS trigger LANGUAGE plpgsql
                AS 'BEGIN NEW.attempts := {MAX_ATTEMPTS}; RETURN NEW; END';
            CREATE TRIGGER exhaust BEFORE INSERT ON fits
                FOR EACH ROW WHEN (NEW.as_of = '{failed}') EXECUTE FUNCTION exhaust()""",
        )
        upload(api, closes[:mended])
        made = forecasts_until(api, book, mended)
        fits = every_item(api, f"/v1/models/{model}/fits")
    assert [one["as_of"] for one in fits if one["status"] == "failed"] == [failed]
    assert [one["fit"]["as_of"] for one in made] == [fitted, fitted, mended]
    assert ["fit_failed" in codes(one) for one in made] == [False, True, False]


def test_a_listing_too_new_to_fit_holds_up_only_the_days_that_it_is_held(api):
    closes = real_closes(days=320)
    old, days = by_value(closes)[:1], closes.index[-9:]
    closes.iloc[:-20, 1] = None
    upload(api, closes[: days[0]])
    book = put_portfolio(api, old)
    model = fit_model(api, spec="normal", portfolio=book, refit_every=5)["name"]
    enrol(api, book, {"model": model})
    put_portfolio(api, by_value(closes), book, effective=days[1])
    put_portfolio(api, old, book, effective=days[3])

    upload(api, closes[: days[2]])
    until(lambda: ok(api.get(f"/v1/models/{model}"))["refit_error"], "it", patience=90)
    assert "fit_failed" in codes(ask(api, positions=old, model=model))

    upload(api, closes)
    made = forecasts_until(api, book, days[-1])
    assert [one["as_of"] for one in made] == [days[0], *days[3:]]
    assert made[-1]["fit"]["as_of"] == days[5]
    assert "fit_failed" not in codes(made[-1])
