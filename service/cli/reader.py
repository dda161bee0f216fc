"""Files on the command line: the reader's options as flags, and how a file was understood."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from service.cli.display import say, show_table

if TYPE_CHECKING:
    from varserve import File

# By option: its choices or the name of its value, and its help.
_Options = dict[str, tuple[tuple[str, ...] | str, str]]

_UNITS = ("fraction", "percent")
_ANY_FILE: _Options = {
    "sheet": ("SHEET", "of a workbook, by name or number"),
    "table": ("N", "of several in the file, by number"),
    "encoding": ("NAME", "such as cp1250 or gbk"),
    "separator": (("comma", "semicolon", "tab", "pipe", "space"), "between cells"),
    "decimal": (("point", "comma"), "the decimal mark"),
}
_DATED: _Options = _ANY_FILE | {
    "date_column": ("COLUMN", "the dates"),
    "date_order": (("dmy", "mdy", "ymd"), "of dates such as 01/02/03"),
    "date_origin": ("DATE", "day 0, where dates are counts of days"),
    "time_zone": ("ZONE", "the market's, to convert timestamps to"),
}
PRICE_OPTIONS: _Options = _DATED | {
    "symbol": ("SYMBOL", "the name for the file's only series"),
    "columns": ("A,B", "the columns to read"),
    "symbol_column": ("COLUMN", "the one that names each row's series"),
    "returns": (("simple", "log"), "the file holds daily returns, not prices"),
    "returns_unit": (_UNITS, "whether one percent is 0.01 or 1"),
}
PNL_OPTIONS: _Options = _DATED | {
    "pnl_column": ("COLUMN", "daily P&L, profit positive"),
    "balance_column": ("COLUMN", "balances, whose daily change is the P&L"),
    "symbol_column": ("COLUMN", "the one that names the parts of a day, to add up"),
    "hypothetical_column": ("COLUMN", "hypothetical P&L"),
}
POSITION_OPTIONS: _Options = _ANY_FILE | {
    "symbol_column": ("COLUMN", "the symbols"),
    "value_column": ("COLUMN", "market values"),
    "quantity_column": ("COLUMN", "quantities"),
    "weight_column": ("COLUMN", "weights"),
    "weight_unit": (_UNITS, "whether one half is 0.5 or 50"),
    "date_order": _DATED["date_order"],
    "curve": ("CURVE", "the one on which bonds are valued"),
    "values_in": (("local", "base"), "each row's own currency, or the book's"),
    "rates": (("multiply", "divide"), "how a rate turns a local value into the book's"),
    "multiplier_column": ("COLUMN", "contract multipliers"),
    "group_column": ("COLUMN", "tags that contributions are totalled by"),
}


def add_reader_options(parser: argparse.ArgumentParser, options: _Options) -> None:
    group = parser.add_argument_group(
        "reading the file",
        "Needed only where it can be read in two ways. A column is a header, or a number from 1.",
    )
    for name, (values, text) in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(values, str):
            group.add_argument(flag, metavar=values, help=text)
        else:
            group.add_argument(flag, choices=values, help=text)
    parser.set_defaults(reader_options=list(options))


def add_dry_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="answer as usual, but store nothing")


def given_file(arguments: argparse.Namespace) -> "File | None":
    from varserve import File

    values = {name: getattr(arguments, name) for name in arguments.reader_options}
    options = {name: value for name, value in values.items() if value is not None}
    if arguments.file is not None:
        return File(sys.stdin.buffer.read() if arguments.file == "-" else arguments.file, **options)
    if options:
        arguments.misuse(f"--{min(options).replace('_', '-')} applies only to a --file")
    return None


def show_reading(answer: dict[str, Any]) -> None:
    """After a write: how its file was read, and whether it was a dry run."""
    if read := answer.get("understood"):
        facts = {
            name.replace("_", " "): read[name]
            for name in ("sheet", "separator", "date_format", "time_zone", "decimal", "unit")
        } | {"missing values": read["missing_values"]}
        details = ", ".join(f"{name}: {value}" for name, value in facts.items() if value)
        say()
        say(f"Read lines {read['first_line']} to {read['last_line']} ({details}).")
        if answer["dry_run"]:
            rows = [
                (one["number"], one["header"], one["role"], one["symbol"] or "")
                for one in read["columns"]
            ]
            show_table(("Column", "Header", "Read as", "Series"), rows, left=(1, 2, 3))
    if answer.get("dry_run"):
        say()
        say("This was a dry run: nothing was stored.")
