"""Bare positions take a short cut, which must accept, refuse and mean the same as the long way."""

import pytest

from tests.service.calls import ask, ok, refused


@pytest.mark.parametrize("size", ["value", "quantity", "weight"])
def test_bare_positions_mean_what_labelled_ones_do(api, closes, size):
    first, second = closes
    bare = [{"symbol": s, size: n} for s, n in ((second, -40), (first, 100.5), (second, 0))]
    labelled = [one | {"group": "all"} for one in bare]
    quick, usual = (ask(api, positions=one, portfolio_value=1e3) for one in (bare, labelled))
    for field in ("results", "warnings", "portfolio_value", "gross_value"):
        assert quick[field] == usual[field]
    for answer, sent in ((quick, bare), (usual, labelled)):
        replay = ok(api.post(f"/v1/var/{answer['id']}/replay"))
        assert replay["identical"]
        assert replay["inputs"]["positions"] == sent


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ('{"symbol": "A", "value": true}', "positions[1].value"),
        ('{"symbol": "A", "value": "1"}', "positions[1].value"),
        ('{"symbol": "A", "value": NaN}', "positions[1].value"),
        ('{"symbol": "A", "value": 1e19}', "positions[1].value"),
        ('{"symbol": "A", "value": null}', "exactly one of"),
        ('{"symbol": " A", "value": 1}', "positions[1].symbol"),
        ('{"symbol": 7, "value": 1}', "positions[1].symbol"),
        ('{"symbol": "A", "valeu": 1}', "positions[1].valeu: unknown field"),
        ('{"quantity": 1, "value": 1}', "positions[1].symbol: this is required"),
        ('["symbol", "value"]', "positions[1]: this must be an object"),
        ("{", "not valid JSON"),
    ],
)
def test_a_fault_among_bare_positions_is_named(api, second, said):
    body = f'{{"positions": [{{"symbol": "A", "value": 1}}, {second}]}}'
    quick, usual = (
        refused(api.post("/v1/var", content=body, headers={"content-type": kind}))
        for kind in ("application/json", "application/json; charset=utf-8")
    )
    assert said in quick
    assert quick == usual
