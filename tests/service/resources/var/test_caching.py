"""An answer is that of the prices as they stand, whatever was asked before and of which process."""

import numpy as np
import pandas as pd
import pytest

from tests.books import factor_returns
from tests.reference import price_series
from tests.service.calls import ask, by_value, every_item, ok, real_closes, upload
from tests.service.scraping import metric
from tests.service.servers import Server
from varcore import align, estimate, resolve_spec

WIDTH, FIRST_DAYS, STEPS = 6, 300, 150


def afresh(closes, book, spec, as_of):
    spec, sizes = resolve_spec(spec), {symbol: abs(value) for symbol, value in book.items()}
    prices = price_series(closes[list(book)].set_axis(pd.to_datetime(closes.index)))
    day = as_of and pd.Timestamp(as_of).date()
    table = align(prices, calendar=spec.calendar, as_of=day, sizes=sizes)
    return estimate(spec, table.returns()).forecast().losses(book).risk(0.99).var


def test_random_uploads_corrections_and_requests_on_two_processes(database_url):
    rng, returns = np.random.default_rng(0), factor_returns(FIRST_DAYS + STEPS, WIDTH)
    days = pd.bdate_range("2020-01-01", periods=len(returns)).strftime("%Y-%m-%d")
    future = pd.DataFrame(100 * np.exp(returns.values.cumsum(axis=0)), days, returns.symbols)
    closes, asked = future[:FIRST_DAYS].copy(), []
    with (
        Server(workers=0, database_url=database_url) as roomy,
        Server(workers=0, database_url=database_url, cache_bytes=150_000) as cramped,
    ):
        upload(roomy.client, closes)
        for _ in range(STEPS):
            api, choice = (roomy, cramped)[rng.integers(2)].client, rng.random()
            if choice < 0.3:
                day = future.iloc[[len(closes)]].copy()
                day.iloc[0, -1] *= np.nan if rng.random() < 0.1 else 1
                upload(api, day.dropna(axis=1))
                closes = pd.concat([closes, day])
            elif choice < 0.45:
                row, column = rng.integers(len(closes) - 40, len(closes)), rng.integers(WIDTH)
                closes.iloc[row, column] = future.iloc[row, column] * rng.uniform(0.9, 1.1)
                upload(api, closes.iloc[[row], [column]])
            else:
                names = sorted(rng.choice(returns.symbols, rng.integers(2, 4), replace=False))
                book = {str(name): float(rng.choice([1e6, -5e5])) for name in names}
                spec = str(rng.choice(["default", "default", "hs", "fhs"]))
                as_of = closes.index[-3] if rng.random() < 0.3 else None
                positions = [{"symbol": symbol, "value": value} for symbol, value in book.items()]
                answer = ask(api, positions=positions, spec=spec, as_of=as_of)
                expected = afresh(closes, book, spec, as_of)
                assert answer["results"][0]["var"] == pytest.approx(expected, rel=1e-9)
                asked.append((answer, names[0], closes[names[0]].dropna().to_dict()))

        for answer, symbol, then in asked[::4]:
            assert ok(cramped.client.post(f"/v1/var/{answer['id']}/replay"))["identical"]
            path, revision = f"/v1/series/{symbol}/prices", answer["price_revision"]
            stored = every_item(cramped.client, path, revision=revision)
            assert {one["date"]: one["close"] for one in stored} == then


@pytest.mark.parametrize(
    ("spec", "code"),
    [("default", "stale_series"), ({"preset": "hs", "calendar": "weekdays"}, "prices_carried")],
)
def test_a_warning_names_the_book_s_own_series_whatever_was_asked_before(api, spec, code):
    closes = real_closes(400).drop(index=[f"2018-12-{day}" for day in (10, 11, 12, 13, 14)])
    upload(api, closes)
    for symbols in (list(closes), list(closes)[:1], list(closes)[1:]):
        positions = [{"symbol": symbol, "value": 1e6} for symbol in symbols]
        answer = ask(api, positions=positions, spec=spec, as_of="2018-12-14")
        (message,) = (one["message"] for one in answer["warnings"] if one["code"] == code)
        assert [symbol for symbol in closes if symbol in message] == symbols


@pytest.mark.parametrize(("spec", "counts"), [("default", [1, 2, 1]), ("hs", [1, 1, 0])])
def test_jumps_are_told_as_the_library_tells_them_whatever_was_asked_before(api, spec, counts):
    closes, resolved = real_closes(400), resolve_spec(spec)
    closes.iloc[-20:, 0] /= 2
    closes.iloc[:30, 1] *= 100  # Before the window of `hs`.
    upload(api, closes)
    books = list(closes)[:1], list(closes), list(closes)[1:]
    for symbols, count in zip(books, counts, strict=True):
        prices = price_series(closes[symbols].set_axis(pd.to_datetime(closes.index)))
        table = align(prices, calendar=resolved.calendar, window=resolved.max_returns)
        expected = {(one.code, one.message) for one in table.notices}
        assert len(expected) == count
        positions = [{"symbol": symbol, "value": 1e6} for symbol in symbols]
        told = ask(api, positions=positions, spec=spec)["warnings"]
        jumps = [one for one in told if one["code"] in ("likely_split", "price_jump")]
        assert {(one["code"], one["message"]) for one in jumps} == expected


def test_a_wide_book_is_too_heavy_even_after_a_narrow_one_on_the_same_days(database_url):
    closes = real_closes(300)
    # Between the estimates for one series and for two.
    with Server(workers=0, database_url=database_url, max_on_demand_seconds=2e-5) as server:
        upload(server.client, closes)
        ask(server.client, positions=by_value(closes)[:1])
        refusal = server.client.post("/v1/var", json={"positions": by_value(closes)})
        assert "VARSERVE_MAX_ON_DEMAND_SECONDS" in refusal.json()["detail"]


def test_an_untidy_book_whose_prices_overflow_the_cache_is_not_estimated_again(database_url):
    moves = factor_returns(600, 100, 0)
    days = pd.bdate_range("2020-01-01", periods=600, name="date")
    closes = pd.DataFrame(100 * np.exp(moves.values.cumsum(axis=0)), days, moves.symbols)
    closes.iloc[:-100, 0] = np.nan
    with Server(workers=0, database_url=database_url, cache_bytes=1_000_000) as server:
        api, reads = server.client, []
        ok(api.post("/v1/prices", content=closes.to_csv()))
        for _ in range(2):
            ask(api, positions=by_value(closes, [1e6] * 100))
            reads.append(metric(api, "varserve_cache_misses_total", kind="prices"))
    assert reads[1] == reads[0] >= 100
