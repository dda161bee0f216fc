"""`varserve portfolio`, `varserve portfolios` and `varserve trades`."""

import argparse
import sys
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from service.cli import reader
from service.cli.books import add_positions, given_book, named_amount
from service.cli.common import Commands
from service.cli.display import money, say, show_table
from service.cli.limits import describe_limits
from service.cli.remote import add_remote, deliver, deliver_list

if TYPE_CHECKING:
    from varserve import Client


def add_commands(commands: Commands) -> None:
    usage = "NAME (SYMBOL=AMOUNT ... | --file FILE | --member NAME ...) [options]"
    parser = add_remote(commands, "portfolio", _put, "store a portfolio's positions", usage)
    parser.add_argument("name", metavar="NAME")
    add_positions(parser, or_stored=False)
    parser.add_argument(
        "--member", action="append", metavar="NAME", help="in place of positions; repeat it"
    )
    parser.add_argument("--effective", metavar="DATE", help="held from this day's close on")
    parser.add_argument(
        "--var-limit",
        type=float,
        metavar="AMOUNT",
        help="on one-day VaR at 0.99; its other limits stay",
    )
    parser.add_argument("--nav", type=float, metavar="AMOUNT", help="may be set without positions")
    parser.add_argument("--benchmark", metavar="NAME", help="a portfolio; likewise")
    parser.add_argument(
        "--remove",
        choices=("nav", "benchmark"),
        action="append",
        default=[],
        help="without positions",
    )
    reader.add_dry_run(parser)

    parser = add_remote(commands, "portfolios", _list, "list portfolios, or show one", "[NAME]")
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("--as-of", metavar="DATE", help="with a NAME: what it held at that close")

    usage = "PORTFOLIO [SYMBOL=AMOUNT --id ID --size SIZE | --file FILE] [options]"
    parser = add_remote(
        commands, "trades", _trades, "add fills to a portfolio, or list them", usage
    )
    parser.add_argument("name", metavar="PORTFOLIO")
    parser.add_argument("fill", nargs="?", type=named_amount, metavar="SYMBOL=AMOUNT")
    parser.add_argument("--id", help="of the typed fill; it counts once")
    parser.add_argument("--size", choices=("value", "quantity", "weight"), help="what AMOUNT is")
    parser.add_argument("--date", help="of the typed fill (default: the latest price date)")
    parser.add_argument(
        "--file", help="CSV with the columns id, symbol, a size, and perhaps date; - is stdin"
    )


def _put(client: "Client", arguments: argparse.Namespace) -> None:
    terms = {name: getattr(arguments, name) for name in ("nav", "benchmark", "effective")}
    terms["limits"] = None if arguments.var_limit is None else _limits(client, arguments)
    held = arguments.positions or arguments.file is not None
    if held and arguments.member:
        arguments.misuse("a portfolio has positions or members, not both")
    if arguments.remove and (held or arguments.member):
        arguments.misuse("--remove goes without positions or members")
    patched = arguments.remove or (arguments.nav, arguments.benchmark) != (None, None)
    if held or arguments.member or not patched:
        parent = {"members": arguments.member, "currency": arguments.currency}
        book = parent if arguments.member else given_book(arguments)
        answer = client.put_portfolio(arguments.name, **book, **terms, dry_run=arguments.dry_run)
    elif arguments.dry_run or arguments.currency or arguments.portfolio_value:
        arguments.misuse("--dry-run, --currency and --portfolio-value go with positions")
    else:
        given = {name: value for name, value in terms.items() if value is not None}
        answer = client.update_portfolio(arguments.name, **dict.fromkeys(arguments.remove) | given)
    deliver(answer, arguments, _show_portfolio)


def _list(client: "Client", arguments: argparse.Namespace) -> None:
    if arguments.name:
        deliver(client.portfolio(arguments.name, as_of=arguments.as_of), arguments, _show_portfolio)
    elif arguments.as_of:
        arguments.misuse("--as-of goes with a NAME")
    else:
        columns = {"Name": itemgetter("name"), "Created": itemgetter("created_at")}
        deliver_list(client.items("/v1/portfolios"), arguments, columns)


def _trades(client: "Client", arguments: argparse.Namespace) -> None:
    from varserve.calls import portfolio_path

    typed = (arguments.fill, arguments.id, arguments.size)
    if not (any(typed) or arguments.date or arguments.file):
        columns = {name.capitalize(): itemgetter(name) for name in ("id", "date", "key")}
        listed = client.items(f"{portfolio_path(arguments.name)}/trades")
        deliver_list(listed, arguments, columns | {"Position": lambda one: _cell(one["position"])})
        return
    if all(typed) and not arguments.file:
        symbol, amount = arguments.fill
        fill = {"id": arguments.id, "date": arguments.date, "symbol": symbol}
        trades = [fill | {arguments.size: amount}]
    elif any(typed) or arguments.date:
        arguments.misuse("give either SYMBOL=AMOUNT with its --id and --size, or a --file")
    else:
        trades = _read_trades(arguments.file)
    deliver(client.add_trades(arguments.name, trades), arguments, _show_trades)


def _read_trades(path: str) -> Any:
    import pandas as pd

    from varserve import InputError

    texts = dict.fromkeys(("id", "date", "symbol", "group"), str)
    try:
        source = sys.stdin if path == "-" else open(path, encoding="utf-8-sig")  # noqa: SIM115
        with source:  # NA is a symbol, and only an empty cell is missing.
            return pd.read_csv(source, dtype=texts, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _show_trades(answer: Any) -> None:
    rows = [(one["id"], one["date"], one["change"]) for one in answer["trades"]]
    show_table(("Trade", "Held from", "Change"), rows, left=(0, 1, 2))


def _limits(client: "Client", arguments: argparse.Namespace) -> list[dict[str, Any]]:
    """The service replaces them all, so the others are sent again."""
    from varserve import ProblemError

    limits = [{"confidence": 0.99, "horizon_days": 1, "var": arguments.var_limit}]
    try:
        stored = client.portfolio(arguments.name)["limits"]
    except ProblemError as problem:
        if problem.code != "not_found":
            raise
        return limits
    for one in stored:
        replaced = (one["confidence"], one["horizon_days"]) == (0.99, 1)
        others = one.keys() - {"confidence", "horizon_days", "var"}
        if any(one[measure] is not None for measure in others) or not replaced:
            limits.append(one | {"var": None} if replaced else one)
    return limits


def _show_portfolio(answer: Any) -> None:
    held = f"from the close of {answer['effective']}" if answer["effective"] else "for all history"
    currency = f", in {answer['currency']}" if answer["currency"] else ""
    say(f"Positions of {answer['name']} {held}{currency}")
    if answer["members"]:
        say(f"Members: {', '.join(answer['members'])}")
    if answer["nav"]:
        against = f"; benchmark {answer['benchmark']}" if answer["benchmark"] else ""
        say(f"NAV {money(answer['nav'])}{against}")
    fields = ("symbol", "value", "quantity", "weight", "multiplier", "group", "tags", "instrument")
    used = [name for name in fields if any(name in one for one in answer["positions"])]
    rows = [[_cell(one.get(name, "")) for name in used] for one in answer["positions"]]
    show_table([name.capitalize() for name in used], rows)
    if answer["limits"]:
        say()
        say(f"Limits: {describe_limits(answer['limits'])}")
    reader.show_reading(answer)


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{name}={_cell(part)}" for name, part in value.items())
    return f"{value:,.15g}" if isinstance(value, float) else str(value)
