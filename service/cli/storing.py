"""`varserve upload` and `varserve pnl`."""

import argparse
from typing import TYPE_CHECKING, Any

from service.cli import reader
from service.cli.books import named_amount
from service.cli.common import Commands
from service.cli.display import level, money, say, show_table
from service.cli.remote import add_remote, deliver

if TYPE_CHECKING:
    from varserve import Client

_LATEST_DAYS = 10


def add_commands(commands: Commands) -> None:
    upload = add_remote(commands, "upload", _upload, "store a file of prices", "FILE [options]")
    upload.add_argument(
        "file", metavar="FILE", help="text, a workbook, Parquet, JSON or XML; - is standard input"
    )
    upload.add_argument("--currency", metavar="CODE", help="of every series in the file")
    upload.add_argument(
        "--changes", choices=("log", "absolute"), help="absolute allows prices at or below zero"
    )
    reader.add_reader_options(upload, reader.PRICE_OPTIONS)

    usage = "PORTFOLIO (DATE=AMOUNT ... | --file FILE) [options]"
    pnl = add_remote(commands, "pnl", _submit, "submit a portfolio's realised P&L", usage)
    pnl.add_argument("name", metavar="PORTFOLIO")
    pnl.add_argument(
        "days",
        nargs="*",
        type=named_amount,
        metavar="DATE=AMOUNT",
        help="such as 2024-07-01=-8200; negative is a loss",
    )
    pnl.add_argument("--file", help="a file of daily P&L; - is standard input")
    reader.add_reader_options(pnl, reader.PNL_OPTIONS)
    for parser in (upload, pnl):
        reader.add_dry_run(parser)


def _upload(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.upload_prices(
        reader.given_file(arguments),
        currency=arguments.currency,
        changes=arguments.changes,
        dry_run=arguments.dry_run,
    )
    deliver(answer, arguments, _show_upload)


def _show_upload(answer: Any) -> None:
    say(f"{'Would store' if answer['dry_run'] else 'Stored'} {len(answer['series'])} series")
    fields = ("symbol", "added", "revised", "unchanged", "first", "last")
    rows = [[one[name] for name in fields] for one in answer["series"]]
    show_table([name.capitalize() for name in fields], rows)
    reader.show_reading(answer)


def _submit(client: "Client", arguments: argparse.Namespace) -> None:
    import pandas as pd

    if bool(arguments.days) == (arguments.file is not None):
        arguments.misuse("give the P&L in exactly one way: DATE=AMOUNT or --file")
    # Unlike a dict, a Series keeps a date that was typed twice, for the client to refuse.
    typed = pd.Series([pnl for _, pnl in arguments.days], [day for day, _ in arguments.days])
    pnl = reader.given_file(arguments) or typed
    deliver(client.submit_pnl(arguments.name, pnl, dry_run=arguments.dry_run), arguments, _show_pnl)


def _show_pnl(answer: Any) -> None:
    days = answer["days"]
    exceptional = {day["date"] for day in days for one in day["forecasts"] if one["exception"]}
    unmatched = sum(not day["forecasts"] for day in days)
    say(f"Days: {len(days)}; with an exception: {len(exceptional)}; not judged: {unmatched}")
    wanted = exceptional | {day["date"] for day in days[-_LATEST_DAYS:]}
    rows = [
        (day["date"], money(day["pnl"]), day["change"], *verdict)
        for day in days
        if day["date"] in wanted
        for verdict in _verdicts(day)
    ]
    headers = ("Date", "P&L", "Change", "Model", "Confidence", "VaR", "Outcome")
    show_table(headers, rows, left=(0, 2, 3, 6))
    if len(wanted) < len(days):
        say()
        say(f"These are the exceptions and the last {_LATEST_DAYS} days; --json has them all.")
    reader.show_reading(answer)


def _verdicts(day: Any) -> list[tuple[str, str, str, str]]:
    verdicts = []
    for one in day["forecasts"]:
        doubts = [name for name in ("backfilled", "provisional") if one[name]]
        outcome = ", ".join(["EXCEPTION" if one["exception"] else "within VaR", *doubts])
        verdicts.append((one["label"], level(one["confidence"]), money(one["var"]), outcome))
    return verdicts or [("", "", "", str(day["unmatched"]).replace("_", " "))]
