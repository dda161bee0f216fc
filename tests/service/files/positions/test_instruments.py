"""Rows that have an option's or a bond's terms."""

from datetime import date

import pytest

from service.files import FileError
from tests.service.files.positions.books import read, warnings
from varcore.book.instruments.definitions import Bond, Option

CALL = Option(
    underlying="OAK",
    right="call",
    strike=45.5,
    expiry=date(2024, 6, 7),
    exercise="american",
    price=1.5,
)
NOTE = Bond(currency="USD", coupon=0.04125, maturity=date(2052, 1, 31), curve="UST", price=98.5)
CURVES = {"UST": "USD", "BUND": "EUR"}


@pytest.mark.parametrize(
    "symbol",
    [
        "OAK   240607C00045500",
        "OAK240607C00045500",
        "-OAK240607C45.5",
        ".OAK240607C45.5",
        "OAK 06/07/2024 45.50 C",
        "OAK 07JUN24 45.5 C",
        "OAK Jun 07 '24 $45.5 Call",
        "OAK US 06/07/24 C45.5 Equity",
    ],
)
@pytest.mark.parametrize("size", [{"quantity_column": "Qty"}, {"value_column": "Value"}])
def test_an_option_is_read_from_its_symbol(symbol, size):
    file = read(f"Symbol,Qty,Price,Value\n{symbol},-2,1.5,-300\n", **size)
    (held,) = file.positions
    assert (held.symbol, held.quantity, held.multiplier, held.instrument) == (symbol, -2, 100, CALL)
    assert not warnings(file)


def test_an_option_is_read_from_columns_and_never_netted_with_its_underlying():
    text = (
        "Symbol,Qty,Price,Multiplier,Strike,Expiry,Put/Call\n"
        "OAK,200,41,1,,,\nOAK,-2,1.5,10,45.5,07/06/2024,C\n"
    )
    with pytest.raises(FileError, match="date_order"):
        read(text, series=["OAK"])
    shares, calls = read(text, series=["OAK"], date_order="dmy").positions
    assert (shares.symbol, shares.instrument) == ("OAK", None)
    assert (calls.symbol, calls.multiplier, calls.instrument) == (
        "OAK 2024-06-07 45.5 call",
        10,
        CALL,
    )


def test_an_index_option_is_european():
    (held,) = read("Symbol,Qty\nSPXW 06/21/2024 5000 P,1\n").positions
    assert (held.instrument.underlying, held.instrument.exercise) == ("SPX", "european")


def test_only_a_listed_option_is_taken_to_be_on_a_hundred_units():
    with pytest.raises(FileError, match=r"line 2.*no multiplier"):
        read("Underlying,Qty,Strike,Expiry,Right\nOAK,1,45,2024-06-21,Put\n")


def test_an_option_with_a_series_of_its_own_or_without_terms_is_named():
    symbol = "OAK240607C00045500"
    file = read(f"Symbol,Qty\n{symbol},1\n", series=[symbol])
    assert (file.positions[0].instrument, file.positions[0].multiplier) == (None, 100)
    assert symbol in warnings(file)["options_as_linear"]
    assert "OAK" in warnings(read("Symbol,Value,PutCall\nOAK,5,Put\n"))["options_as_linear"]


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Qty,Price,Value\nT 4 1/8 01/31/52,20000,98.5,19700",
        "CUSIP,Description,Qty,Price\n900000AB1,US TREAS BDS 4.125% 01/31/2052,20000,98.5",
        "ISIN,Qty,Price,Coupon (%),Maturity\nUS0000000001,20000,98.5,4.125,2052-01-31",
        "ISIN,Qty,Price,Coupon,Maturity\nUS0000000001,20000,98.5,0.04125,31-Jan-2052",
        "ISIN,Qty,Price,Value,Coupon,Maturity\nUS0000000001,20,98.5,19700,4.125%,20520131",
        "ISIN,Qty,Price,Value,Coupon,Maturity\nUS0000000001,200,98.5,19700,4.125,1/31/52",
    ],
    ids=range(6),
)
def test_a_bond_is_held_by_its_face_amount(text):
    file = read(text, "USD", curves=CURVES, quantity_column="Qty")
    (held,) = file.positions
    assert (held.quantity, held.multiplier, held.instrument) == (20000, None, NOTE)
    assert not warnings(file)


def test_a_bond_takes_the_curve_and_the_habits_of_its_currency():
    text = "ISIN,Currency,Nominal,Coupon,Maturity\nDE0000000001,EUR,5000,2.3,15.02.2033\n"
    bond = read(text, "USD", curves=CURVES).positions[0].instrument
    assert (bond.curve, bond.currency, bond.frequency) == ("BUND", "EUR", 1)
    with pytest.raises(FileError, match=r"BUND, ESTR.*\?curve="):
        read(text, curves=CURVES | {"ESTR": "EUR"})
    assert (
        read(text, curves=CURVES | {"ESTR": "EUR"}, curve="ESTR").positions[0].instrument.curve
        == "ESTR"
    )
    assert "DE0000000001" in warnings(read(text, curves={"UST": "USD"}))["curve_missing"]


def test_a_bond_that_floats_is_not_valued_as_a_fixed_one():
    text = "CUSIP,Name,Par,Coupon,Maturity\n900000AB1,OAK FRN,5000,5.3,2029-01-31\n"
    assert read(text, "USD", curves=CURVES).positions[0].instrument is None


@pytest.mark.parametrize("size", [{"quantity_column": "Qty"}, {"value_column": "Value"}])
def test_a_bond_that_is_defined_already_is_held_by_its_face_amount_alone(size):
    text = "CUSIP,Qty,Price,Value\n900000AB1,20000,98.5,19700\n"
    (held,) = read(text, instruments={"900000AB1": "bond"}, **size).positions
    assert (held.quantity, held.multiplier, held.instrument) == (20000, None, None)
