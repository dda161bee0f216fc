"""`varserve stress`."""

import argparse
from typing import TYPE_CHECKING, Any

from service.cli.books import (
    add_confidence,
    add_horizon,
    add_positions,
    given_book,
    named_amount,
    spec,
)
from service.cli.common import Commands
from service.cli.display import money, say, show_table
from service.cli.remote import add_remote, deliver
from service.cli.var import show_results

if TYPE_CHECKING:
    from varserve import Client

_LARGEST_SHOWN = 10
# By the field of a shock: its flag, and an example.
_MOVES = {
    "returns": ("--shock", "a return, such as SPX=-0.2"),
    "points": ("--points", "in the price's own unit, such as CL=F=-15"),
    "curves": ("--curve-shock", "a parallel move in decimals, such as UST=0.01"),
}


def add_commands(commands: Commands) -> None:
    usage = "(SYMBOL=AMOUNT ... | --file FILE | --portfolio NAME) [options]"
    parser = add_remote(commands, "stress", _run, "put a book under stress", usage)
    add_positions(parser, or_stored=True)
    parser.add_argument("--as-of", metavar="DATE", help="default: the latest prices")
    parser.add_argument(
        "--period",
        type=lambda text: text if text == "worst" else _period(text),
        metavar="START:END",
        help="for stressed VaR; or worst, the default without episodes and shocks",
    )
    parser.add_argument("--spec", type=spec, help="of the stressed VaR (default: hs)")
    add_confidence(parser)
    add_horizon(parser)
    parser.add_argument(
        "--episode", type=_period, action="append", metavar="START:END", help="repeat it"
    )
    shock = parser.add_argument_group("a shock", "All these moves happen together. Repeat them.")
    for field, (flag, example) in _MOVES.items():
        shock.add_argument(
            flag, dest=field, type=named_amount, action="append", metavar="NAME=MOVE", help=example
        )
    shock.add_argument(
        "--propagate", action="store_true", help="move all else by what these moves imply"
    )


def _period(text: str) -> dict[str, str]:
    start, colon, end = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2008-09-12:2008-10-10")
    return {"start": start, "end": end}


def _run(client: "Client", arguments: argparse.Namespace) -> None:
    given = {field: moves for field in _MOVES if (moves := getattr(arguments, field))}
    if any(len(dict(moves)) < len(moves) for moves in given.values()):
        arguments.misuse("a shock moves each name once")
    if arguments.propagate and not given:
        arguments.misuse("--propagate goes with a shock")
    shock = {field: dict(moves) for field, moves in given.items()}
    fields = ("as_of", "period", "spec", "confidence", "horizon_days", "time_decay")
    answer = client.stress(
        **given_book(arguments),
        **{name: getattr(arguments, name) for name in fields},
        episodes=arguments.episode,
        shocks=[shock | {"propagate": arguments.propagate}] if shock else None,
    )
    deliver(answer, arguments, _show)


def _show(answer: Any) -> None:
    currency = f", in {answer['currency']}" if answer["currency"] else ""
    say(f"Stress test as of {answer['as_of']}{currency}")
    if stressed := answer["stressed"]:
        say(f"{stressed['horizon_days']}-day VaR from {stressed['start']} to {stressed['end']}")
        show_results(stressed["results"])
    for episode in answer["episodes"]:
        _show_outcome(f"{episode['start']} to {episode['end']}", episode)
    for shock in answer["shocks"]:
        _show_outcome("The shock", shock)


def _show_outcome(title: str, outcome: Any) -> None:
    largest = sorted(outcome["pnl_by_symbol"].items(), key=lambda item: -abs(item[1]))
    rows = [(symbol, money(pnl)) for symbol, pnl in largest[:_LARGEST_SHOWN]]
    if others := largest[_LARGEST_SHOWN:]:
        rows.append((f"{len(others)} others", money(sum(pnl for _, pnl in others))))
    show_table((title, "P&L"), [*rows, ("Total", money(outcome["pnl"]))])
