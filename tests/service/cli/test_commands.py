"""The commands that call a service."""

import contextlib
import io
import json
import os
import socket
import subprocess
import sys

import pytest

from service.cli import display, reader
from service.files import PnlOptions, PositionOptions, PriceOptions
from tests.service.calls import ask, by_value, fresh, put_portfolio, var_of
from tests.service.servers import ROOT, clean_environment
from varserve import Client, connection

SERVER_SIDE = {"varcore", "numba", "scipy", "fastapi", "sqlalchemy", "psycopg", "pydantic"}


def typed(book):
    return [f"{symbol}={amount}" for symbol, amount in book.items()]


def one_line_error(outcome):
    assert (outcome.status, outcome.out) == (1, "")
    (line,) = outcome.err.splitlines()
    return line


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *arguments]
    done = subprocess.run(
        command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True, check=True
    )
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    imported = imported_by("-m", "service", "--help")
    assert "argparse" in imported
    assert not imported & {*SERVER_SIDE, "numpy", "pandas", "httpx", "rich"}


def test_the_client_imports_no_server():
    imported = imported_by("-c", "import varserve")
    assert "httpx" in imported
    assert not imported & SERVER_SIDE


@pytest.mark.parametrize("command", ["upload", "portfolio", "var", "pnl", "backtest", "report"])
def test_each_command_has_help(varserve, command):
    outcome = varserve(command, "--help")
    assert outcome.status == 0
    assert "--json" in outcome.out


def test_every_option_of_the_reader_is_a_flag():
    assert reader.PRICE_OPTIONS.keys() == PriceOptions.model_fields.keys()
    assert reader.PNL_OPTIONS.keys() == PnlOptions.model_fields.keys()
    assert reader.POSITION_OPTIONS.keys() == PositionOptions.model_fields.keys()


def test_an_upload_s_cure_is_a_flag_that_works(varserve, api, tmp_path):
    symbol, path = fresh("CL=F"), tmp_path / "closes.csv"
    path.write_text(f"date,{symbol}\n01/02/2024,10\n")
    assert "--date-order dmy" in one_line_error(varserve("upload", path))
    dry = varserve("upload", path, "--date-order", "dmy", "--dry-run")
    assert "2024-02-01" in dry.out
    assert "nothing was stored" in dry.out
    assert api.get(f"/v1/series/{symbol}").status_code == 404
    stored = json.loads(varserve("upload", path, "--date-order", "dmy", "--json").out)
    assert stored["series"][0]["added"] == 1


def test_typed_stored_and_filed_positions_agree(varserve, api, client, frame, monkeypatch):
    symbols = [fresh("CL=F"), fresh("SPX Index")]
    client.upload_prices(frame.set_axis(symbols, axis=1))
    expected = var_of(api, positions=by_value(symbols), spec="hs")
    first, second, name = f"{symbols[0]}=1e6", f"{symbols[1]}=-400_000", fresh("my book")
    assert varserve("portfolio", name, "--size", "value", first, second).status == 0
    text = f"symbol,value\n{symbols[0]},1000000\n{symbols[1]},-400000\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    for arguments in ([first, "--json", second], ["--portfolio", name], ["--file", "-"]):
        outcome = varserve("var", *arguments, "--spec", "hs", "--json")
        assert json.loads(outcome.out)["results"][0]["var"] == expected
    monkeypatch.setenv("COLUMNS", "12")
    assert f"{expected:,.2f}" in varserve("var", first, second, "--spec", "hs").out


def test_the_exit_status_tells_the_state_of_the_limits(varserve, api, book):
    var = var_of(api, positions=by_value(book), spec="hs")
    for limit, status, code in [
        ({"var": var + 1}, 0, None),
        ({"var": var - 1}, 3, "limit_breached"),
        ({"var": var, "confidence": 0.999}, 4, "limit_unchecked"),
    ]:
        name = put_portfolio(api, by_value(book), limits=[limit])
        for flags in ([], ["--json"]):
            outcome = varserve("var", "--portfolio", name, "--spec", "hs", *flags)
            assert outcome.status == status
            assert code in outcome.err if code else not outcome.err
        assert json.loads(outcome.out)["limit_breached"] is {0: False, 3: True, 4: None}[status]


@pytest.mark.parametrize(
    "arguments",
    [
        "var",
        "var A",
        "var A=nan",
        "var A=1,000",
        "var A=1 --portfolio desk",
        "var A=1 --sheet 2",
        "var --portfolio desk --size weight",
        "var A=1 --spec {hs",
        "pnl desk",
        "report",
        "report --backtest x --window 5",
    ],
)
def test_a_wrong_command_line_exits_with_2(varserve, arguments):
    outcome = varserve(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")


def test_a_failure_is_one_line_that_names_its_cause(varserve, monkeypatch):
    assert "NOSUCH" in one_line_error(varserve("var", "NOSUCH=1", "--json"))
    assert "varserve portfolio" in one_line_error(varserve("pnl", "nobody", "2024-01-02=1"))
    assert "several rows" in one_line_error(varserve("pnl", "x", "2024-01-02=1", "2024-01-02=2"))
    assert "absent.csv" in one_line_error(varserve("upload", "absent.csv"))
    monkeypatch.setattr(connection, "_FIRST_PAUSE", 0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach {url}" in one_line_error(varserve("var", "A=1", "--url", url))


def test_users_text_is_neither_markup_nor_an_escape(varserve, client, frame, tmp_path, capsys):
    symbol = fresh("[bold]:smile:[/red]")
    client.upload_prices(frame.iloc[:, 0], symbol=symbol)
    assert symbol in varserve("var", f"{symbol}=1", "--spec", "hs", "--contributions").out
    assert r"\x1b[2J\n" in one_line_error(varserve("upload", tmp_path / "\x1b[2J\n"))
    assert "\x1b" not in varserve("var", "A=1", "--\x1b[2J").err
    display.show_table(["\x1b]0;x\x07"], [["\x9b2J\u202e"]])
    assert capsys.readouterr().out.replace("\n", "").isprintable()


def test_pnl_shows_the_exception_and_the_report_counts_it(varserve, api, closes, book, tmp_path):
    name, (*_, earlier, yesterday, today) = put_portfolio(api, by_value(book)), closes.index
    assert "No day has both" in varserve("report", "--portfolio", name).out
    ask(api, portfolio=name, spec="hs", as_of=yesterday)
    (tmp_path / "pnl.csv").write_text(f"date,pnl\n{earlier},5\n{today},-900000\n")
    outcome = varserve("pnl", name, "--file", tmp_path / "pnl.csv")
    assert "with an exception: 1; not judged: 1" in outcome.out
    report = varserve("report", "--portfolio", name)
    assert ["hs", "99%", "1", "1"] in [line.split()[:4] for line in report.out.splitlines()]
    assert "(unmatched)" in report.err
    (day,) = json.loads(varserve("pnl", name, "--json", f"{today}=-1").out)["days"]
    assert (day["change"], day["forecasts"][0]["exception"]) == ("revised", False)


def test_a_backtest_s_bar_and_warnings_keep_off_its_json(varserve, closes, tmp_path, monkeypatch):
    (path := tmp_path / "book.csv").write_text(f"symbol,amount\n{closes.columns[0]},1000\n")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    outcome = varserve(
        "backtest", "--file", path, "--spec", "hs", "--start", closes.index[-5], "--json"
    )
    answer = json.loads(outcome.out)
    assert answer["results"][0]["report"]["observations"] == 5
    assert answer["warnings"][0]["code"] == "size_assumed"
    assert "5/5" in outcome.err
    assert "--quantity-column amount" in outcome.err
    assert answer["id"] in varserve("report", "--backtest", answer["id"]).out


def test_ctrl_c_cancels_a_backtest(varserve, client, book, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(Client, "wait_for_backtest", interrupt)
    outcome = varserve("backtest", *typed(book), "--spec", '{"preset": "fhs", "window": 500}')
    assert outcome.status == 130
    id = outcome.err.removeprefix("Cancelled backtest ").rstrip(".\n")
    assert client.request("GET", f"/v1/backtests/{id}")["status"] == "cancelled"


def test_a_timeout_keeps_the_file_s_warnings_and_says_how_to_go_on(
    varserve, client, book, tmp_path
):
    (path := tmp_path / "book.csv").write_text(f"symbol,amount\n{next(iter(book))},1000\n")
    spec = '{"preset": "fhs", "window": 500}'
    outcome = varserve("backtest", "--file", path, "--spec", spec, "--timeout", 0)
    warning, error = outcome.err.splitlines()
    client.cancel_backtest(error.partition("varserve report --backtest ")[2])
    assert (outcome.status, outcome.out) == (1, "")
    assert "size_assumed" in warning


def test_a_new_var_limit_leaves_the_other_limits(varserve, api, book):
    limits = [{"var": 1, "es": 2}, {"var": 3, "horizon_days": 10}]
    name = put_portfolio(api, by_value(book), limits=limits)
    for _ in range(2):
        answer = json.loads(
            varserve("portfolio", name, *typed(book), "--var-limit", 9, "--json").out
        )
    kept = [(one["horizon_days"], one["var"], one["es"]) for one in answer["limits"]]
    assert kept == [(1, 9, None), (1, None, 2), (10, 3, None)]


def test_a_closed_pipe_does_not_hide_a_breach(varserve, api, book):
    class ClosesAtTheTable(io.StringIO):
        def write(self, text):
            if "Confidence" in text:
                raise BrokenPipeError

        def fileno(self):
            return spare.fileno()

    name = put_portfolio(api, by_value(book), limits=[{"var": 1}])
    with open(os.devnull, "w") as spare, contextlib.redirect_stdout(ClosesAtTheTable()):
        outcome = varserve("var", "--portfolio", name, "--spec", "hs")
    assert outcome.status == 3
    assert "limit_breached" in outcome.err
