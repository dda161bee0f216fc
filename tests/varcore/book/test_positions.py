from itertools import permutations

import pytest

from varcore import Position, net_exposures
from varcore.book.positions import exposure_vector
from varcore.errors import InvalidInputError


def test_values_quantities_and_weights_are_netted_by_symbol():
    positions = [Position("B", quantity=-3), Position("A", weight=0.5), Position("B", value=100)]
    exposures = net_exposures(positions, {"B": 20.0}, portfolio_value=1000)
    assert list(exposures.items()) == [("A", 500), ("B", 40)]


def test_netting_is_exact_in_any_order():
    for values in permutations([1e17, 1.0, -1e17]):
        assert net_exposures([Position("A", value=value) for value in values], {}) == {"A": 1}


def test_a_size_of_zero_is_a_size():
    assert net_exposures([Position("A", quantity=0)], {"A": 5.0}) == {"A": 0}


@pytest.mark.parametrize("sizes", [{}, {"value": 1, "weight": 1}])
def test_a_position_needs_exactly_one_size(sizes):
    with pytest.raises(InvalidInputError, match="A needs exactly one"):
        Position("A", **sizes)


def test_symbols_not_held_have_no_exposure():
    assert exposure_vector({"C": 2, "A": -1}, ("A", "B", "C")).tolist() == [-1, 0, 2]


def test_a_symbol_outside_the_model_is_named():
    with pytest.raises(InvalidInputError, match="does not cover Z"):
        exposure_vector({"Z": 1}, ("A",))


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_an_exposure_that_is_not_finite_is_refused(value):
    with pytest.raises(InvalidInputError, match="finite"):
        exposure_vector({"A": value}, ("A",))


@pytest.mark.parametrize(
    "positions",
    [
        [Position("A", value=1e308), Position("A", value=1e308)],
        [Position("A", quantity=1e308), Position("A", quantity=-1e308)],
    ],
)
def test_positions_that_overflow_are_refused(positions):
    with pytest.raises(InvalidInputError, match="positions in A"):
        net_exposures(positions, {"A": 100.0})


def test_a_position_with_tags_can_be_a_key():
    energy = Position("XOM", value=1.0, tags={"sector": "energy"})
    same = Position("XOM", value=1.0, tags={"sector": "energy"})
    assert len({energy, same, Position("XOM", value=1.0, tags={"sector": "oil"})}) == 2
