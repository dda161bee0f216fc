"""The reader as a client meets it: the reference examples, real data, and the limits."""

import gzip
import json
import re
from urllib.parse import quote

import pandas as pd
import pytest

from tests.reference import reference_closes, reference_path
from tests.service.calls import codes, every_item, fresh, ok, refused
from tests.service.files.test_sources import with_sheet_edited
from tests.service.servers import Server

# What the refusal, or else a warning, must say.
CAUSES = {
    "refuse_no_dates.csv": r"no date column.*line 1",
    "refuse_ambiguous_dates.csv": r"line 2, column 1.*ambiguous.*\?date_order=dmy",
    "refuse_conflicting_duplicate.csv": r"SPX.*2018-01-17.*line 12, column 2.*line 13, column 2",
    "refuse_text_cell.csv": r"line 16, column 3.*NDX, 2018-01-23.*see note",
    "refuse_returns_as_prices.csv": r"line \d+, column 2.*look like returns.*\?returns=simple",
    "refuse_negative_price.csv": r"line \d+, column 2.*SPX, 2018-01-31.*at or below zero",
    "hint_pence_pounds.csv": r"SPX: falls 10\d.*-fold on 2018-01-29",
    "hint_utc_shifted.csv": r"line \d+, column 1.*Sunday.*\?time_zone=Europe/Berlin",
    "hint_spreadsheet_extras.csv": r"'Return'.*'Log_Return'",
}


@pytest.fixture(scope="module")
def own_api(tmp_path_factory):
    """The examples name their series, so they get a service to themselves."""
    reference_path("price-files")
    with Server("--data-dir", tmp_path_factory.mktemp("examples"), workers=0) as server:
        yield server.client


def stored(api, symbol):
    prices = every_item(api, f"/v1/series/{quote(symbol)}/prices", limit=10_000)
    return {price["date"]: price["close"] for price in prices}


def check_example(api, example, content, clean):
    name, outcome = example["file"], example["outcome"]
    symbols = example["names"] or [fresh("X")]
    query = {} if example["names"] else {"symbol": symbols[0]}
    before = every_item(api, "/v1/series")
    response = api.post("/v1/prices", content=content, params=query | {"dry_run": True})
    if response.is_error:
        detail = refused(api.post("/v1/prices", content=content, params=query))
    assert every_item(api, "/v1/series") == before
    if name in CAUSES:
        if response.is_success:
            assert outcome == "refuse or warn"
            detail = " ".join(warning["message"] for warning in response.json()["warnings"])
        assert re.search(CAUSES[name], detail), detail
        return
    if response.is_error:
        assert outcome == "read or ask", detail
        query |= dict(re.findall(r"\?(\w+)=(\w+)", detail))
    if name == "hint_thousands_dot.csv":
        clean = (100 * clean).round()
    answer = ok(api.post("/v1/prices", content=content, params=query))
    assert [one["symbol"] for one in answer["series"]] == symbols
    for one, column in zip(answer["series"], clean, strict=False):
        assert one["added"] + one["unchanged"] == len(clean)
        assert stored(api, one["symbol"]) == clean[column].to_dict()


def test_every_reference_example_has_the_outcome_of_its_manifest(own_api):
    folder = reference_path("price-files")
    clean = pd.read_csv(folder / "clean.csv", index_col=0)
    examples = json.loads((folder / "manifest.json").read_text())
    assert len(examples) == 39
    for example in examples:
        try:
            check_example(own_api, example, (folder / example["file"]).read_bytes(), clean)
        except AssertionError as error:
            error.add_note(example["file"])
            raise


def test_the_panel_is_stored_whole(own_api):
    panel = reference_closes("panel.csv.gz").rename(index=lambda day: f"{day:%Y-%m-%d}")
    content = reference_path("data/panel.csv.gz").read_bytes()
    answer = ok(own_api.post("/v1/prices", files={"file": content}))
    assert {one["symbol"]: one["added"] for one in answer["series"]} == panel.count().to_dict()
    for symbol in panel.columns[::104]:
        assert stored(own_api, symbol) == panel[symbol].dropna().to_dict()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gzip.compress(b"0" * 2**20) * 5000, "bytes"),
        (lambda: with_sheet_edited(b"<c ", b"<c/>" * 2**22 + b"<c "), "too large"),
        (lambda: b"date,A\n" + b"1\n" * 5_000_000, "rows"),
        (lambda: b"date" + b",A" * 10_000 + b"\n2024-01-31,1\n", "columns"),
    ],
    ids=["gzip", "xlsx", "rows", "columns"],
)
def test_a_file_beyond_the_limits_gets_a_413(api, make, cause):
    assert cause in refused(api.post("/v1/prices", content=make()), 413)


def test_a_shifted_history_is_a_revision_and_its_tail_alone_a_seam(api):
    symbol, days = fresh("ADJ"), pd.bdate_range("2024-01-01", periods=30)

    def send(factor, start=0):
        closes = pd.Series([factor * (100 + day % 3) for day in range(30)], days, name=symbol)
        return ok(api.post("/v1/prices", content=closes[start:].to_csv()))

    assert not codes(send(1))
    revision = send(0.99)
    assert (codes(revision), revision["series"][0]["revised"]) == ({"history_revised"}, 30)
    assert "adjustment_seam" in codes(send(0.97, start=20))


def test_the_cure_for_a_negative_price_works_and_a_multiplier_reaches_the_book(api):
    symbol = fresh("OIL")
    content = f"date,{symbol}\n2020-04-17,18.31\n2020-04-20,(36.98)\n2020-04-21,8.91\n"
    assert "?changes=absolute" in refused(api.post("/v1/prices", content=content))
    ok(api.post("/v1/prices?changes=absolute", content=content))
    assert list(stored(api, symbol).values()) == [18.31, -36.98, 8.91]
    assert ok(api.post("/v1/prices", content=content))["series"][0]["unchanged"] == 3

    book = f"Ticker,Contracts,Point Value,Desk\n{symbol},-2,1000,Energy\n"
    answer = ok(api.put(f"/v1/portfolios/{fresh('book')}", content=book))
    assert answer["positions"] == [
        {"symbol": symbol, "quantity": -2, "multiplier": 1000, "group": "Energy"}
    ]
