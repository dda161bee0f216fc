"""The client's tables for desks, fills, limits and market data."""

import pandas as pd
import pytest

from tests.service.calls import fresh
from varserve import InputError, ServiceWarning


def test_a_firm_s_answers_are_tables(client, book):
    (spx, nasdaq), desk, hedge, firm = book, fresh("desk"), fresh("desk"), fresh("firm")
    tagged = pd.DataFrame({"value": [1e6], "tags": [{"style": "core"}]}, index=[spx])
    assert client.put_portfolio(desk, tagged).positions.equals(tagged.rename_axis("symbol"))
    client.put_portfolio(hedge, {nasdaq: -3e5})
    client.put_portfolio(firm, members=[desk, hedge], nav=2e6, limits=[{"var_fraction": 0.5}])
    before = client.var(portfolio=firm, spec="hs")
    fills = pd.DataFrame({"symbol": nasdaq, "value": [-6e4, -4e4]}, pd.Index([1, 2], name="id"))
    assert list(client.add_trades(hedge, fills).trades["change"]) == ["added"] * 2
    assert client.trades(hedge)["value"].to_dict() == {"1": -6e4, "2": -4e4}
    with pytest.raises(InputError, match="needs an id"):
        client.add_trades(hedge, fills.reset_index(drop=True))

    answer, merged = (
        client.var(portfolio=firm, spec="hs", group_by="style"),
        client.var(book, spec="hs"),
    )
    assert answer.results.loc[0.99, "var_fraction"] == pytest.approx(merged.var / 2e6)
    assert answer.members.loc[(0.99, desk), "var"] == answer.groups.loc[(0.99, "core"), "var"]
    change = client.var_change(answer.id)
    assert change.results.loc[0.99, "positions"] == pytest.approx(merged.var - before.var)
    assert change.symbols["total"].sum() == pytest.approx(merged.var - before.var)
    assert client.limits(firm, spec="hs").limits["use"].item() == pytest.approx(merged.var / 1e6)
    with pytest.warns(ServiceWarning, match="above is breached"):
        check = client.var(portfolio=desk, spec="hs", trades={spx: 1e9})
    assert check.limits_above.loc[firm, "breached"]


def test_events_go_on_from_a_cursor(client, book):
    client.put_portfolio(name := fresh("desk"), book)
    assert client.events(portfolio=name) == ([], None)
    first = client.var(portfolio=name, spec="hs")
    following = client.follow_events(portfolio=name, every=0)
    assert [one["data"]["id"] for one in next(following)[0]] == [first.id]
    second = client.var(portfolio=name, spec="normal")
    events, cursor = next(following)
    assert [one["data"]["id"] for one in events] == [second.id]
    assert client.events(cursor, portfolio=name) == ([], cursor)


def test_actions_coverage_and_values_are_tables(client, frame):
    closes = frame.tail(400).rename(columns=fresh)
    (old, young), day = closes, closes.index[-5]
    closes.iloc[:300, 1] = None
    client.upload_prices(closes)
    client.update_series(young, proxy=old)
    client.add_action(old, day, dividend=0.5)
    assert client.actions(old)[["date", "dividend"]].to_numpy().tolist() == [[day, 0.5]]
    with pytest.warns(ServiceWarning) as raised:
        answer = client.var({old: 1e6, young: 1})
    assert answer.coverage.loc[young].tolist() == [100, 299, closes.index[-1], old]
    assert {one.code: one.severity for one in answer.warnings}["series_filled"] == "info"
    assert [one.message.code for one in raised] == ["short_history"]
    values = client.valuation({old: 3}, size="quantity").positions["value"]
    assert values.to_dict() == {old: 3 * closes[old].iloc[-1]}
