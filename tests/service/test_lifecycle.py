"""Starting, stopping and restarting real processes."""

import os
import shutil
import stat
from pathlib import Path

import psutil
import pytest

from tests.service.calls import (
    ask,
    by_value,
    fit_model,
    ok,
    put_portfolio,
    real_closes,
    running_backtest,
    submit,
    upload,
)
from tests.service.servers import Process, Server, is_alive


@pytest.mark.parametrize("storage", ["embedded", "external"])
def test_sixty_days_of_the_main_job_survive_a_restart(request, tmp_path, storage):
    arguments = ("--data-dir", tmp_path / "a directory with spaces")
    settings = {}
    if storage == "external":
        settings["database_url"] = request.getfixturevalue("database_url")
    closes = real_closes(500)
    pnl = closes.pct_change() @ [1_000_000, -400_000]
    with Server(*arguments, **settings) as first:
        api = first.client
        ok(api.post("/v1/prices", content=closes[:-60].to_csv()))
        book = put_portfolio(api, by_value(closes))
        model = fit_model(api, spec="fhs", portfolio=book)["name"]
        for day in closes.index[-60:]:
            ask(api, portfolio=book, model=model)
            upload(api, closes.loc[[day]])
            submit(api, book, {day: pnl[day]})
        backtest = running_backtest(api, book)
        latest = ask(api, portfolio=book, model=model)
        children = first.descendants()
        assert first.stop() == 0
        assert [child for child in children if is_alive(child)] == []
    assert backtest["results"][0]["report"]["observations"] == 60
    assert backtest["unmatched"] == []
    assert (tmp_path / "a directory with spaces" / "postgres").exists() == (storage == "embedded")

    with Server(*arguments, workers=0, **settings) as second:
        assert running_backtest(second.client, book) == backtest
        assert ask(second.client, portfolio=book, model=model)["results"] == latest["results"]
    assert "compiles" not in second.output


def test_the_embedded_database_is_private(server):
    postgres = server.postgres()
    arguments = postgres.cmdline()
    sockets = Path(arguments[arguments.index("-k") + 1])
    assert stat.S_IMODE(sockets.stat().st_mode) == 0o700
    assert postgres.uids().effective != 0
    assert arguments[-2] == "-h"
    assert not arguments[-1]


def fails_to_start(*arguments, **settings):
    with Process(*arguments, **settings) as process:
        assert process.process.wait(120) != 0
        assert "Traceback" not in process.output
        return process.output


def test_a_second_instance_is_refused_the_data_and_the_port(server, tmp_path):
    arguments = psutil.Process(server.process.pid).cmdline()
    in_use = arguments[arguments.index("--data-dir") + 1]
    assert "another varserve" in fails_to_start("serve", "--port", 0, "--data-dir", in_use)
    port = server.address.rpartition(":")[2]
    assert "--port" in fails_to_start("serve", "--port", port, "--data-dir", tmp_path)
    ok(server.client.get("/readyz"))


def test_the_data_of_another_postgres_is_refused(tmp_path):
    cluster = tmp_path / "postgres" / "data"
    cluster.mkdir(parents=True)
    (cluster / "PG_VERSION").write_text("15\n")
    if os.geteuid() == 0:
        shutil.chown(cluster.parent, "nobody")
    assert "Postgres 15" in fails_to_start("serve", "--port", 0, "--data-dir", tmp_path)


def test_bad_settings_are_named_without_their_secrets():
    assert "VARSERVE_DATABASE_URL" in fails_to_start("worker")
    assert "VARSERVE_CACHE_BYTES" in fails_to_start("worker", cache_bytes="lots")
    assert "s3cret" not in fails_to_start("serve", "--port", 0, database_url="pg://me:s3cret@x")


def test_the_demo_shows_a_var_a_verdict_and_a_request_that_works(tmp_path):
    with Server("--data-dir", tmp_path, "--demo") as demo:
        body = demo.wait_for(r"curl .* -d '(.*)'|stopped early")[1]
        assert "99.0%  VaR " in demo.output
        assert "Backtest over 250 days" in demo.output
        assert "traffic light" in demo.output
        assert f"The dashboard is at {demo.address}/ " in demo.output
        headers = {"content-type": "application/json"}
        assert (
            ok(demo.client.post("/v1/var", content=body, headers=headers))["results"][0]["var"] > 0
        )
    # Ctrl-C while it fills in its history is no failure.
    assert "stopped early" not in demo.output
