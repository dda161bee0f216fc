import pytest

from tests.service.calls import ask, by_value, codes, fit_model, ok, put_portfolio, refused, var_of


def change(api, answer, since=None):
    query = {"since": since["id"]} if since else {}
    return api.get(f"/v1/var/{answer['id']}/change", params=query)


def parts(result):
    return [result[name] for name in ("positions", "market", "model")]


@pytest.mark.parametrize("cause", range(3))
def test_one_cause_takes_the_whole_change(api, closes, cause):
    question = {"positions": by_value(closes), "spec": "hs"}
    other = [{"positions": by_value(closes, [1e6, 0])}, {"as_of": "2018-01-31"}, {"spec": "normal"}]
    earlier, later = ask(api, **question | other[cause]), ask(api, **question)
    (result,) = ok(change(api, later, earlier))["results"]
    total = later["results"][0]["var"] - earlier["results"][0]["var"]
    assert total
    assert result["total"] == total
    assert parts(result) == [total * (place == cause) for place in range(3)]
    assert sum(one["total"] for one in result["symbols"]) == pytest.approx(total)


def test_the_default_is_the_previous_official_forecast(api, closes):
    old, new, day = by_value(closes), by_value(closes, [1e6, 3e6]), "2018-10-01"
    name = put_portfolio(api, old)
    first = ask(api, portfolio=name, spec="ewma-normal", as_of=day)
    assert "since" in refused(change(api, first), 404)
    put_portfolio(api, new, name)
    ask(api, portfolio=name, spec="hs", trades=old)
    explained = ok(change(api, ask(api, portfolio=name, spec="hs")))
    assert explained["since"] == first["id"]
    a, b, c, d = (
        first["results"][0]["var"],
        var_of(api, positions=old, spec="ewma-normal"),
        var_of(api, positions=new, spec="ewma-normal"),
        var_of(api, positions=new, spec="hs"),
    )
    (result,) = explained["results"]
    assert parts(result) == pytest.approx([c - b, b - a, d - c])
    assert result["symbols"][0]["symbol"] == closes.columns[1]


def test_a_new_symbol_under_a_named_model_is_a_change_of_positions(api, closes):
    name = put_portfolio(api, by_value(closes)[:1])
    model = fit_model(api, portfolio=name, spec="hs")["name"]
    earlier = ask(api, portfolio=name, model=model)
    later = ask(api, positions=by_value(closes), spec="hs")
    explained = ok(change(api, later, earlier))
    (result,) = explained["results"]
    assert parts(result) == pytest.approx([result["total"], 0, 0], abs=1e-6)
    assert "reestimated" in codes(explained)


def test_answers_that_cannot_be_compared_are_refused(api, closes):
    question = {"positions": by_value(closes), "spec": "hs"}
    later = ask(api, **question)
    assert "horizon" in refused(change(api, later, ask(api, **question, horizon_days=2)))
    assert "confidence" in refused(change(api, later, ask(api, **question, confidence=0.95)))
