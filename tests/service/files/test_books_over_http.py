"""Brokers' and funds' files as a client sends them."""

import json
import math
import re
from collections import Counter
from urllib.parse import quote, unquote

import pandas as pd
import pytest

from tests.reference import reference_path
from tests.service.calls import codes, every_item, fresh, ok, refused
from tests.service.files.test_over_http import stored
from tests.service.servers import Server


def register(api, *symbols, **terms):
    days = pd.bdate_range(end="2024-03-14", periods=300)
    prices = [{"date": f"{day:%F}", "close": 50 + math.sin(n)} for n, day in enumerate(days)]
    series = [{"symbol": symbol, "prices": prices, **terms} for symbol in symbols]
    return ok(api.post("/v1/prices", json={"series": series}))


def send(api, example, content, query):
    name = fresh("book")
    if example["kind"] == "prices":
        return api.post("/v1/prices", content=content, params=query)
    if example["kind"] == "positions":
        return api.put(f"/v1/portfolios/{name}", content=content, params=query)
    ok(api.put(f"/v1/portfolios/{name}", json={"positions": [{"symbol": "AAA", "value": 1}]}))
    return api.post(f"/v1/portfolios/{name}/pnl", content=content, params=query)


def netted(positions):
    sums = Counter()
    for symbol, one in positions:
        kind = "quantity" if "quantity" in one else "value"
        sums[symbol, kind] += one[kind] * one.get("multiplier", 1)
    return dict(sums)


def check_example(api, example, content):
    expect, response = example["expect"], send(api, example, content, example["query"])
    if response.is_error:
        detail = refused(response)
        assert example["outcome"] == "read or ask", detail
        if not (examples := re.findall(r"\?(\w+)=([^\s;,]+)", detail)):
            assert re.search("list of trades|never calculated|quantity_column", detail), detail
            return
        option, value = examples[0]
        response = send(api, example, content, example["query"] | {option: unquote(value)})
    answer = ok(response)
    if example["kind"] == "pnl":
        assert {day["date"]: day["pnl"] for day in answer["days"]} == expect
    elif example["kind"] == "prices":
        assert {one["symbol"] for one in answer["series"]} == expect.keys()
        for symbol, closes in expect.items():
            assert {day: stored(api, symbol)[day] for day in closes} == pytest.approx(closes)
            assert ok(api.get(f"/v1/series/{quote(symbol)}"))["currency"] == example.get("currency")
    elif netted((one["symbol"], one) for one in answer["positions"]) != pytest.approx(
        netted(expect.items())
    ):
        assert example["outcome"] == "read or warn", answer["positions"]
        grave = [one["message"] for one in answer["warnings"] if one["severity"] != "info"]
        assert example["names"] in " ".join(grave)


def test_every_reference_example_has_the_outcome_of_its_manifest(tmp_path):
    folder = reference_path("book-files")
    examples = json.loads((folder / "manifest.json").read_text())
    assert len(examples) == 37
    with Server("--data-dir", tmp_path, workers=0) as server:
        register(server.client, *{symbol for one in examples for symbol in one.get("series", ())})
        for example in examples:
            try:
                check_example(server.client, example, (folder / example["file"]).read_bytes())
            except AssertionError as error:
                error.add_note(example["file"])
                raise


def test_a_dry_run_shows_a_file_whose_symbols_have_no_prices(api):
    path, symbol = f"/v1/portfolios/{fresh('book')}", fresh("NEW")
    content = f"Symbol,Quantity\n{symbol},5\n"
    answer = ok(api.put(path, content=content, params={"dry_run": True}))
    assert answer["positions"] == [{"symbol": symbol, "quantity": 5}]
    assert answer["understood"]["row_kinds"] == {"holding": [2]}
    assert codes(answer) == {"unknown_symbols"}
    assert symbol in refused(api.put(path, content=content))
    assert api.get(path).status_code == 404


def test_a_stored_books_currency_is_the_one_that_values_are_converted_to(api):
    name, symbol = fresh("book"), fresh("JP")
    register(api, symbol)
    first = {"positions": [{"symbol": symbol, "value": 1}], "currency": "EUR"}
    ok(api.put(f"/v1/portfolios/{name}", json=first))
    content = (
        f"Symbol,Ccy,Local Value,FXRateToBase\n{symbol},JPY,80000,0.00625\nCash,ISK,300,0.01\n"
    )
    answer = ok(api.put(f"/v1/portfolios/{name}", content=content))
    assert answer["positions"] == [{"symbol": symbol, "value": 500}, {"symbol": "ISK", "value": 3}]
    assert "rate_missing" in codes(answer)
    assert "exchange rate" in refused(api.post("/v1/var", json={"portfolio": name}))


def test_a_files_currency_is_stored_and_may_not_contradict_the_stored_one(api):
    symbol = fresh("PEN")

    def upload(code, **query):
        content = f"date,symbol,close,currency\n2024-03-12,{symbol},411,{code}\n"
        return api.post("/v1/prices", content=content, params=query)

    ok(upload("GBp"))
    ok(upload("GBX"))
    assert "stored in GBp" in refused(upload("GBP"))
    assert "mixed_currencies" in codes(ok(upload("GBP", currency="GBp")))
    assert ok(api.get(f"/v1/series/{symbol}"))["currency"] == "GBp"


def test_a_new_symbol_that_differs_only_in_case_is_reported_once(api):
    register(api, symbol := fresh("CASE").upper())
    assert "similar_symbols" in codes(register(api, symbol.lower()))
    assert "similar_symbols" not in codes(register(api, symbol.lower()))


def test_another_programs_json_is_a_file_and_a_slip_in_ours_is_not(api):
    path, symbol = f"/v1/portfolios/{fresh('book')}", fresh("J")
    register(api, symbol)
    record = {"ticker": symbol, "qty": 5}
    for document in ([record], {"holdings": [record]}, {"positions": [record], "id": 1}):
        assert ok(api.put(path, json=document))["positions"] == [{"symbol": symbol, "quantity": 5}]
    assert ok(api.put(path, files={"file": json.dumps({"data": [record]})}))["understood"]
    own = {"symbol": symbol, "quantity": 7}
    for document in (
        {"positions": [own | {"multipler": 50}]},
        {"position": [own]},
        {"holdings": [own], "portfolio_value": 5},
    ):
        assert "unknown field" in refused(api.put(path, json=document))
    assert len(every_item(api, f"{path}/versions")) == 1


@pytest.mark.parametrize(
    "keys",
    [("1710288000000", "1710374400000"), ("2024-03-13T00:00:00.000", "2024-03-14T00:00:00.000")],
)
def test_a_short_pandas_series_is_a_file(api, keys):
    path, symbol = f"/v1/portfolios/{fresh('book')}", fresh("S")
    register(api, symbol)
    ok(api.put(path, json={"positions": [{"symbol": symbol, "value": 1000}]}))
    days = ok(api.post(f"{path}/pnl", json={keys[0]: 12.5, keys[1]: -20.0}))["days"]
    assert {day["date"]: day["pnl"] for day in days} == {"2024-03-13": 12.5, "2024-03-14": -20}
    assert "unknown field" in refused(
        api.post(f"{path}/pnl", json={"date": "2024-03-14", "pnl": 1})
    )


def test_a_statement_with_an_option_and_a_bond_has_the_var_of_the_same_book_in_json(api):
    stock, node, curve, name = fresh("OAK"), fresh("Y"), fresh("curve"), fresh("book")
    register(api, stock)
    days = pd.bdate_range(end="2024-03-14", periods=300)
    yields = "".join(f"{day:%F},{4 + math.cos(n) / 20}\n" for n, day in enumerate(days))
    ok(api.post("/v1/prices?changes=absolute", content=f"date,{node}\n{yields}"))
    terms = {"currency": "USD", "kind": "zero", "unit": "percent", "nodes": {"5Y": node}}
    ok(api.put(f"/v1/curves/{curve}", json=terms))
    content = f"""\
Symbol,Description,Underlying,Strike,Expiry,Right,Quantity,Price,Market Value
{stock},Oak Mills,,,,,200,50,"$10,000.00"
CALL1,Covered call,{stock},52,2024-06-21,Call,-2,1.50,($300.00)
900000AB1,TREASURY NOTE 4.000% 01/31/2029,,,,,20000,98.50,"$19,700.00"
Cash & Cash Investments,,,,,,--,--,$600.00
Account Total,,,,,,--,--,"$30,000.00"
"""
    query = {"quantity_column": "Quantity", "curve": curve}
    answer = ok(api.put(f"/v1/portfolios/{name}", content=content, params=query))
    assert answer["understood"]["checks"]["totals_disagreeing"] == []
    call = {"underlying": stock, "right": "call", "strike": 52, "expiry": "2024-06-21"}
    call |= {"kind": "option", "exercise": "american", "price": 1.5}
    note = {"kind": "bond", "currency": "USD", "coupon": 0.04, "maturity": "2029-01-31"}
    positions = [
        {"symbol": stock, "quantity": 200},
        {"symbol": "CALL1", "quantity": -2, "multiplier": 100, "instrument": call},
        {"symbol": "N", "quantity": 20000, "instrument": note | {"curve": curve, "price": 98.5}},
        {"symbol": "USD", "quantity": 600},
    ]
    from_file, from_json = (
        ok(api.post("/v1/var", json=book | {"spec": "hs"}))["results"][0]["var"]
        for book in ({"portfolio": name}, {"positions": positions, "currency": "USD"})
    )
    assert from_file == pytest.approx(from_json)
