"""The flags that name a book, its models and its levels."""

import argparse
import json
import math
from typing import Any

from service.cli.reader import POSITION_OPTIONS, add_reader_options, given_file


def named_amount(text: str) -> tuple[str, float]:
    """Split at the last equals sign, since a symbol such as CL=F has one of its own."""
    name, _, amount = text.rpartition("=")
    try:
        if name and math.isfinite(float(amount)):
            return name, float(amount)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} does not end in an equals sign and a plain number, such as =-2500.5 or =1e6; "
        f"a file goes after --file"
    )


def spec(text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith("{") else text
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"not valid JSON: {error}") from None


def refit_interval(text: str) -> int | None:
    if text != "never" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a number of days or never, not {text!r}")
    return None if text == "never" else int(text)


def add_positions(parser: argparse.ArgumentParser, *, or_stored: bool) -> None:
    parser.add_argument(
        "positions",
        nargs="*",
        type=named_amount,
        metavar="SYMBOL=AMOUNT",
        help="such as AAPL=1e6 or CL=F=-250000; negative is short",
    )
    if or_stored:
        parser.add_argument("--portfolio", metavar="NAME", help="a stored portfolio")
    parser.add_argument("--file", help="a file of positions; - is standard input")
    parser.add_argument(
        "--size",
        choices=("value", "quantity", "weight"),
        help="what typed amounts are (default: value)",
    )
    parser.add_argument(
        "--portfolio-value", type=float, metavar="AMOUNT", help="what weights are shares of"
    )
    parser.add_argument("--currency", metavar="CODE", help="the base currency, such as EUR")
    add_reader_options(parser, POSITION_OPTIONS)


def add_model(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="NAME", help="a named model")
    choice.add_argument("--spec", type=spec, help="a preset such as hs, fhs or dcc-t, or JSON")


def add_horizon(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--horizon-days", type=int, metavar="N", help="default: 1")
    parser.add_argument(
        "--no-time-decay",
        dest="time_decay",
        action="store_const",
        const=False,
        help="do not age instruments over the forecast",
    )


def add_confidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--confidence",
        type=float,
        action="append",
        metavar="LEVEL",
        help="repeat it for several levels (default: 0.99)",
    )


def given_book(arguments: argparse.Namespace) -> dict[str, Any]:
    """As arguments for the client."""
    ways = {"SYMBOL=AMOUNT": arguments.positions or None, "--file": arguments.file}
    stored = {"portfolio": arguments.portfolio} if "portfolio" in arguments else {}
    if stored:
        ways["--portfolio"] = arguments.portfolio
    if sum(way is not None for way in ways.values()) != 1:
        arguments.misuse(f"give the positions in exactly one way: {' or '.join(ways)}")
    if arguments.size and not (arguments.positions or getattr(arguments, "trade", None)):
        arguments.misuse("--size applies only to amounts typed as SYMBOL=AMOUNT")
    return stored | {
        "positions": given_file(arguments) or arguments.positions or None,
        "size": arguments.size,
        "portfolio_value": arguments.portfolio_value,
        "currency": arguments.currency,
    }
