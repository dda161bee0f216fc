"""Write a new storage format's fixture: `python -m tests.service.released.write NAME`.

NAME.zip is a backup of a small database, and NAME.json what the service said about it.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg

from service.platform.database.embedded import running_postgres
from service.resources.access.keys import digest_of
from service.schema import METADATA
from tests.service.calls import ask, finished, fit_model, ok, put_portfolio, submit, upload
from tests.service.locking import query
from tests.service.released.parts import PARTS
from tests.service.resources.events.test_webhooks import Receiver
from tests.service.servers import PATIENCE, Process, Server, until

KEY, DESK_KEY = "opens-only-the-fixtures", "opens-one-desk-of-the-fixtures"
SPECS = {
    "filtered": "fhs",
    "book": "garch-evt",
    "dcc": "dcc-t",
    "bekk": "bekk-normal",
    "factors": "gogarch",
    "copula": {"preset": "copula-t-dynamic", "paths": 2000},
    "asymmetric": "adcc-t",
    "skewed": {"preset": "dcc-skewt", "margins": {"AAA": {"mean": {"kind": "arma", "ma": [1]}}}},
    "factor-copula": {"preset": "copula-t-factor", "paths": 2000},
    "stochastic": {"preset": "copula-t-sv", "paths": 2000},
    "usual": "default",
    "average": {"combine": ["hs-ewma", "gjr-skewt"]},
}


def simulated_closes():
    """GARCH returns with a common factor."""
    rng, variance, rows = np.random.default_rng(1), np.full(4, 1e-4), []
    for _ in range(320):
        rows.append(np.sqrt(variance / 3) * (rng.standard_t(6) + rng.standard_t(6, 4)))
        variance = 5e-6 + 0.1 * rows[-1] ** 2 + 0.85 * variance
    dates = pd.bdate_range(end="2024-06-28", periods=len(rows)).strftime("%Y-%m-%d")
    levels = np.exp(np.cumsum(rows, axis=0)) * [100, 2500, 1.1, 50] - [0, 0, 0, 50]
    return pd.DataFrame(levels, dates, ["AAA", "BBB.L", "GBP/USD", "CL=F"]).round(4)


def fill(api):
    """Returns the paths to read back, and the requests to ask again."""
    closes = simulated_closes()
    ok(api.patch("/v1/series/CL=F", json={"changes": "absolute"}))
    upload(api, closes[:-3])
    ok(api.patch("/v1/series/BBB.L", json={"currency": "GBp"}))
    ok(api.patch("/v1/series/GBP/USD", json={"pair": "GBP/USD"}))
    positions = [
        {"symbol": "AAA", "weight": 0.6, "group": "equity"},
        {"symbol": "BBB.L", "value": -300_000},
        {"symbol": "CL=F", "quantity": 5, "multiplier": 1000},
    ]
    fields = {"portfolio_value": 1e6, "currency": "USD", "limits": [{"var": 30_000}]}
    put_portfolio(api, positions, "desk", **fields)
    for name, spec in SPECS.items():
        fit_model(api, name=name, spec=spec, portfolio="desk")
    ok(api.patch("/v1/models/filtered", json={"refit_every": 2}))
    ok(api.put("/v1/portfolios/desk/routine", json={"forecasts": [{"model": "filtered"}]}))
    upload(api, closes)
    routine = "/v1/portfolios/desk/routine"
    until(lambda: ok(api.get(routine))["forecasts"][0]["last_as_of"] == closes.index[-1], "it")
    submit(api, "desk", dict(zip(closes.index[-3:], [4_000.0, -90_000.0, 500.0], strict=True)))
    submit(api, "desk", {closes.index[-1]: 700.0})

    early = ask(api, portfolio="desk", spec="hs", trades=positions[:1], contributions=True)
    upload(api, closes.iloc[[-30], :1] * 0.97)
    job = {"portfolio": "desk", "specs": ["hs", "ewma-normal"], "start": closes.index[-5]}
    backtest = f"/v1/backtests/{finished(api, api.post('/v1/backtests', json=job))['id']}"
    requests = [{"portfolio": "desk", "model": name, "trades": positions[1:2]} for name in SPECS]
    requests.append({"portfolio": "desk", "model": "filtered", "horizon_days": 5})
    own = ("", "/versions", "/forecasts", "/pnl", "/backtest", "/routine")
    paths = [
        *("/v1/series", "/v1/series/AAA/corrections", "/v1/series/CL=F/prices?start=2024-06-20"),
        *(f"/v1/portfolios/desk{part}" for part in own),
        *(f"/v1/models/{name}/fits" for name in SPECS),
        *(f"/v1/var/{early['id']}", backtest, f"{backtest}/days"),
    ]
    return paths + [path for part in PARTS for path in part(api, closes)], requests


def await_rest(api, url):
    """Until no job and no delivery is left, so that what is read is what is backed up."""
    until(lambda: not query(url, "SELECT id FROM procrastinate_jobs"), "the jobs")
    (webhook,) = ok(api.get("/v1/webhooks"))["items"]
    deliveries = f"/v1/webhooks/{webhook['id']}/deliveries"
    until(lambda: not ok(api.get(f"{deliveries}?status=pending"))["items"], "the deliveries")
    return ["/v1/webhooks", deliveries]


def main(name):
    backup, record = (Path(__file__).with_name(f"{name}.{kind}") for kind in ("zip", "json"))
    with (
        tempfile.TemporaryDirectory() as home,
        Receiver() as receiver,
        Server("--data-dir", home, webhook_hosts="127.0.0.1") as server,
    ):
        api, url = server.client, running_postgres(Path(home))
        ok(api.post("/v1/webhooks", json={"url": receiver.url, "types": ["limit.breached"]}))
        paths, requests = fill(api)
        asked = [
            [body, ok(api.post("/v1/var", json=body, headers={"Idempotency-Key": str(number)}))]
            for number, body in enumerate(requests)
        ]
        paths += [*await_rest(api, url), "/v1/events"]
        said = {"read": {path: ok(api.get(path)) for path in paths}, "asked": asked}
        desk = ("desk", "--scope", "check", "--portfolio", "desk", "--data-dir", home)
        with Process("keys", "create", *desk) as command:
            assert command.process.wait(PATIENCE) == 0, command.output
        with psycopg.connect(url) as connection:
            connection.execute("UPDATE api_keys SET digest = %s", [digest_of(DESK_KEY)])
            key = "INSERT INTO api_keys (name, scope, digest) VALUES ('fixture', 'admin', %s)"
            connection.execute(key, [digest_of(KEY)])
            connection.execute("UPDATE idempotent_responses SET owner = 'fixture'")
        said["desk"] = ["desk"]
        empty = [name for name in METADATA.tables if not query(url, f"SELECT 1 FROM {name}")]
        assert not empty, f"a fixture uses every table, and this one leaves out {empty}"
        with Process("backup", backup, "--data-dir", home) as command:
            assert command.process.wait(PATIENCE) == 0, command.output
    backup.chmod(0o644)
    record.write_text(json.dumps(said, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
