from datetime import date

import pytest
from pydantic import ValidationError

from varcore.book.instruments.definitions import dated, parse_instrument, terms_of
from varcore.book.instruments.occ import parse_occ
from varcore.errors import InvalidInputError

OPTION = {"kind": "option", "underlying": "X", "right": "put", "strike": 9, "expiry": "2025-01-17"}
BOND = {"kind": "bond", "currency": "USD", "coupon": 0.04, "maturity": "2030-06-30", "curve": "C"}
SWAP = {"kind": "swap", "currency": "USD", "fixed_rate": 0.04, "curve": "C"}
SWAP |= {"start": "2024-01-02", "maturity": "2029-01-02"}
FORWARD = {"kind": "fx_forward", "pair": "EURUSD", "strike": 1.1, "delivery": "2025-01-17"}
FORWARD |= {"curves": {"USD": "C", "EUR": 0.03}}


@pytest.mark.parametrize("terms", [OPTION | {"rate": "C"}, BOND, SWAP, FORWARD])
def test_terms_survive_json_and_can_be_a_key(terms):
    instrument = parse_instrument(terms)
    assert {instrument: 1}[parse_instrument(terms_of(instrument))] == 1


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        (OPTION | {"volatility": 18}, "percentage, write 0.18"),
        (OPTION | {"volatility": 0}, "greater than 0"),
        (OPTION | {"rate": 5.3}, "write 5.3% as 0.053"),
        (OPTION | {"rate": float("nan")}, "decimal"),
        (OPTION | {"volatility": 0.2, "price": 1}, "not both"),
        (OPTION | {"on_future": True, "dividend_yield": 0.01}, "no yield"),
        (OPTION | {"expiry": 20250117}, "YYYY-MM-DD"),
        (OPTION | {"barrier": 8}, "Extra inputs"),
        (BOND | {"coupon": 4.25}, "write 4.25% as 0.0425"),
        (BOND | {"coupon": 0.25}, "write 0.25% as 0.0025"),
        (BOND | {"coupon": None}, "needs its"),
        (BOND | {"frequency": 0}, "no coupon"),
        (BOND | {"price": 0.995}, "per 100"),
        (BOND | {"price": 995_000}, "per 100"),
        (BOND | {"spread_series": "IG"}, "spread_unit"),
        (SWAP | {"start": "2029-01-02"}, "before"),
        (FORWARD | {"pair": "EUR/EUR"}, "different"),
        (FORWARD | {"curves": {"USD": "C"}}, "EUR and USD"),
    ],
)
def test_bad_terms_are_refused_with_the_cure(terms, said):
    with pytest.raises(ValidationError, match=said):
        parse_instrument(terms)


def test_only_an_undated_quote_is_dated():
    first, second = date(2024, 6, 28), date(2024, 7, 1)
    assert dated(parse_instrument(OPTION | {"volatility": 0.2}), first).quoted_on is None
    assert dated(dated(parse_instrument(BOND | {"price": 99}), first), second).quoted_on == first


@pytest.mark.parametrize(
    ("symbol", "terms"),
    [
        ("SPY   240621C00500000", ("SPY", "call", 500, "american")),
        ("SPY240621C00500000", ("SPY", "call", 500, "american")),
        ("SPXW  240621P05432500", ("SPX", "put", 5432.5, "european")),
        ("1COV240621P00000500", ("1COV", "put", 0.5, "american")),
    ],
)
def test_occ_symbols_are_read_from_the_right(symbol, terms):
    option = parse_occ(symbol)
    assert (option.underlying, option.right, option.strike, option.exercise) == terms
    assert option.expiry == date(2024, 6, 21)


@pytest.mark.parametrize(
    ("symbol", "said"),
    [
        ("AAPL1 240621C00500000", "adjusted root AAPL1"),
        ("AAPL1240621C00500000", "adjusted root AAPL1"),
        ("VIX240621C00020000", "future"),
        ("SPY241341C00500000", "not a date"),
        ("SPY240621C00000000", "strike of zero"),
    ],
)
def test_an_occ_symbol_that_does_not_give_the_terms_is_refused(symbol, said):
    with pytest.raises(InvalidInputError, match=said):
        parse_occ(symbol)


def test_another_symbol_is_no_option():
    assert parse_occ("SPY") is None
