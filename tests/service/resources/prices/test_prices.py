import gzip
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import jarque_bera

from tests.service.calls import codes, every_item, fresh, ok, real_closes, refused, series, upload

DAYS = {"2024-01-02": 100.0, "2024-01-03": 101.5, "2024-01-04": 99.25}


def post(api, *many, **query):
    return api.post("/v1/prices", json={"series": list(many)}, params=query)


def stored(api, symbol, **query):
    items = every_item(api, f"/v1/series/{symbol}/prices", **query)
    return {item["date"]: item["close"] for item in items}


def test_prices_come_back_exactly_and_in_order_across_pages(api):
    closes = real_closes(250)
    upload(api, closes[::-1])
    for symbol in closes:
        assert list(stored(api, symbol, limit=97).items()) == list(closes[symbol].items())


def test_an_upload_counts_what_it_added_revised_and_left(api):
    symbol = fresh("S")
    post(api, series(symbol, DAYS))
    again = {"2024-01-03": 101.5, "2024-01-04": 99.5, "2024-01-05": 98.0, "2024-01-08": 97.0}
    assert ok(post(api, series(symbol, again)))["series"] == [
        {
            "symbol": symbol,
            "added": 2,
            "revised": 1,
            "unchanged": 1,
            "first": "2024-01-02",
            "last": "2024-01-08",
        }
    ]
    assert stored(api, symbol) == DAYS | again
    assert ok(api.get(f"/v1/series/{symbol}"))["observations"] == 5
    assert list(stored(api, symbol, start="2024-01-04", end="2024-01-05").values()) == [99.5, 98]


def test_a_correction_keeps_the_earlier_value_on_record(api):
    symbol = fresh("S")
    post(api, series(symbol, DAYS))
    revision = ok(api.get(f"/v1/series/{symbol}"))["revision"]
    for close in (102.0, 103.0):
        post(api, series(symbol, {"2024-01-03": close}))
    corrections = every_item(api, f"/v1/series/{symbol}/corrections", limit=1)
    assert [(c["previous_close"], c["close"]) for c in corrections] == [(101.5, 102), (102, 103)]
    assert stored(api, symbol, revision=revision) == DAYS
    assert stored(api, symbol)["2024-01-03"] == 103


@pytest.mark.parametrize(
    "stem", ["^GSPC", "BRK.B", "CL=F", "EUR/USD", "SPX Index", "沪深300", 'A","{B}\\']
)
def test_symbols_are_as_vendors_spell_them(api, stem):
    symbol = fresh(stem)
    post(api, series(symbol, DAYS))
    assert ok(api.get(f"/v1/series/{symbol}"))["symbol"] == symbol
    assert stored(api, symbol.replace("/", "%2F")) == DAYS
    assert symbol in [item["symbol"] for item in every_item(api, "/v1/series", limit=7)]


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("transport", ["raw", "unlabelled", "multipart", "gzip"])
def test_a_file_stores_the_same_prices_as_json(api, layout, transport):
    closes = real_closes(30)
    table = closes.reset_index()
    if layout == "long":
        table = table.melt("date", var_name="symbol", value_name="close")
    content = table.to_csv(index=False).encode()
    body = {
        "raw": {"content": content, "headers": {"content-type": "text/csv"}},
        "unlabelled": {
            "content": content,
            "headers": {"content-type": "application/x-www-form-urlencoded"},
        },
        "multipart": {"files": {"file": ("prices.csv", content)}},
        "gzip": {"content": gzip.compress(content)},
    }[transport]
    assert ok(api.post("/v1/prices", **body))["understood"] is not None
    for symbol in closes:
        assert stored(api, symbol) == dict(closes[symbol])


def test_a_lone_series_is_named_by_the_query(api):
    symbol, content = fresh("S"), "date,close\n2024-01-02,100\n2024-01-03,101.5\n2024-01-04,99.25\n"
    assert "symbol" in refused(api.post("/v1/prices", content=content))
    ok(api.post("/v1/prices", content=content, params={"symbol": symbol}))
    assert stored(api, symbol) == DAYS


def test_a_dry_run_answers_but_stores_nothing(api):
    symbol = fresh("S")
    assert ok(post(api, series(symbol, DAYS), dry_run=True))["series"][0]["added"] == 3
    refused(api.get(f"/v1/series/{symbol}"), 404)


@pytest.mark.parametrize(
    ("price", "cause"),
    [
        ('{"date": "2024-01-05", "close": NaN}', "2024-01-05 is nan"),
        ('{"date": "2024-01-05", "close": 1e999}', "2024-01-05 is inf"),
        ('{"date": "2024-01-05", "close": 0}', "positive"),
        ('{"date": "2020-04-20", "close": -36.98}', "2020-04-20 is -36.98"),
        ('{"date": "2024-01-02", "close": 2}', "duplicate date, 2024-01-02"),
        ('{"date": "2024-01-05", "close": null}', "series[1].prices[1].close"),
        ('{"date": "2024-01-05", "close": true}', "series[1].prices[1].close"),
        ('{"date": "2024-02-30", "close": 1}', "2024-02-30"),
        ('{"date": 20240105, "close": 1}', "YYYY-MM-DD"),
        ('{"date": "2024-01-05", "close": 1, "open": 1}', "open: unknown field"),
        ("{", "not valid JSON"),
    ],
)
def test_one_bad_price_refuses_the_whole_upload(api, price, cause):
    good, bad, first = fresh("S"), fresh("S"), '{"date": "2024-01-02", "close": 1}'
    body = (
        f'{{"series": [{{"symbol": "{good}", "prices": [{first}]}},'
        f'{{"symbol": "{bad}", "prices": [{first}, {price}]}}]}}'
    )
    assert cause in refused(api.post("/v1/prices", content=body))
    for symbol in (good, bad):
        refused(api.get(f"/v1/series/{symbol}"), 404)


def test_a_hundredfold_jump_is_stored_as_sent_with_a_warning(api):
    symbol = fresh("S")
    assert not codes(ok(post(api, series(symbol, DAYS))))
    (warning,) = ok(post(api, series(symbol, {"2024-01-05": 0.9925})))["warnings"]
    assert symbol in warning["message"]
    assert "2024-01-05" in warning["message"]
    assert stored(api, symbol)["2024-01-05"] == 0.9925


def test_simultaneous_uploads_lose_nothing(api):
    closes = real_closes(24)
    parts = [closes.iloc[[day], :: 1 if day % 2 else -1] for day in range(len(closes))]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda part: upload(api, part), parts))
    for symbol in closes:
        assert stored(api, symbol) == dict(closes[symbol])
        assert ok(api.get(f"/v1/series/{symbol}"))["observations"] == len(closes)


def test_statistics_describe_the_log_returns_of_the_period(api, closes):
    a, b = closes
    period = {"start": "2016-01-04", "end": "2017-12-31"}
    returns = np.log(closes["2016-01-04":"2017-12-31"]).diff().dropna()
    alone = ok(api.get(f"/v1/series/{a}/statistics", params=period))
    assert (alone["observations"], alone["end"]) == (len(returns), "2017-12-29")
    assert alone["moments"]["standard_deviation"] == pytest.approx(returns[a].std())
    assert alone["tests"]["jarque_bera"]["statistic"] == pytest.approx(jarque_bera(returns[a])[0])

    joint = ok(api.get("/v1/statistics", params={"symbol": [a, b], **period}))
    assert joint["series"][a]["moments"] == pytest.approx(alone["moments"])
    assert joint["dependence"]["kendall"][0][1] == pytest.approx(returns.corr("kendall")[a][b])
    assert "returns" in refused(api.get(f"/v1/series/{a}/statistics?start=2030-01-01"))
    assert "?symbol" in refused(api.get("/v1/statistics"))
