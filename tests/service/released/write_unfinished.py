"""A fixture with work under way: `python -m tests.service.released.write_unfinished NAME DIR`.

DIR is a checkout of the release. NAME.zip is its backup of a database with a fit, half a backtest
and two enrolments' forecasts still to do. NAME.json is what it said once it had done them itself.
"""

import json
import sys
import tempfile
from pathlib import Path

from service.platform.database.embedded import running_postgres
from tests.service.calls import by_value, finished, fit_model, ok, put_portfolio, upload
from tests.service.locking import holding, query
from tests.service.released.write import simulated_closes
from tests.service.servers import PATIENCE, Process, Server, until

ROUTINE = "/v1/portfolios/desk/routine"
# The last day comes after the upgrade.
CLOSES = simulated_closes().iloc[:, :2]
BACKED_UP = CLOSES[:-1]


def await_forecasts(api, day):
    until(lambda: {one["last_as_of"] for one in ok(api.get(ROUTINE))["forecasts"]} == {day}, day)


def outcome(api, jobs):
    """Once all work is done, and then a new day's too."""
    said = {}
    for path in jobs:
        until(lambda path=path: ok(api.get(path))["status"] not in ("queued", "running"), path)
        job = ok(api.get(path))
        said[path] = {name: job[name] for name in ("status", "results", "margins") if name in job}
    await_forecasts(api, BACKED_UP.index[-1])
    upload(api, CLOSES)
    await_forecasts(api, CLOSES.index[-1])
    made = ok(api.get("/v1/portfolios/desk/forecasts"))["items"]
    ordered = sorted(made, key=lambda one: (one["label"], one["as_of"]))
    said["forecasts"] = [
        {name: one[name] for name in ("label", "as_of", "results")} for one in ordered
    ]
    return said


def main(name, checkout):
    backup, record = (Path(__file__).with_name(f"{name}.{kind}") for kind in ("zip", "json"))
    release = {"cwd": checkout, "env": {"PYTHONPATH": checkout}}
    with tempfile.TemporaryDirectory() as home, Server("--data-dir", home, **release) as server:
        api, url = server.client, running_postgres(Path(home))
        upload(api, BACKED_UP[:-3])
        put_portfolio(api, by_value(CLOSES), "desk")
        fit_model(api, name="named", spec="garch-normal", portfolio="desk")
        ok(api.put(ROUTINE, json={"forecasts": [{"model": "named"}, {}]}))
        await_forecasts(api, BACKED_UP.index[-4])

        request = {"portfolio": "desk", "specs": ["hs", "default"], "start": CLOSES.index[-10]}
        (worker,) = server.workers()
        worker.suspend()
        backtest = api.post("/v1/backtests", json=request)
        with holding(url, "SELECT FROM backtest_chunks WHERE spec_index = 1 FOR UPDATE"):
            worker.resume()
            until(lambda: query(url, "SELECT number FROM backtest_chunks WHERE done"), "a chunk")
            until(lambda: query(url, "SELECT pid FROM pg_locks WHERE NOT granted"), "the next")
            worker.suspend()
        fit = api.post("/v1/models", json={"name": "late", "spec": "dcc-t", "portfolio": "desk"})
        upload(api, BACKED_UP)
        with Process("backup", backup, "--data-dir", home, **release) as command:
            assert command.process.wait(PATIENCE) == 0, command.output
        worker.resume()
        for accepted in (backtest, fit):
            finished(api, accepted)
        jobs = [backtest.headers["location"], "/v1/models/late/fits/2"]
        said = {"jobs": jobs, "outcome": outcome(api, jobs)}
    record.write_text(json.dumps(said, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
