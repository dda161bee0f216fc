"""`varserve var` and `varserve change`."""

import argparse
from typing import TYPE_CHECKING, Any

from service.cli.books import (
    add_confidence,
    add_horizon,
    add_model,
    add_positions,
    given_book,
    named_amount,
)
from service.cli.common import Commands
from service.cli.display import FIGURE_NAMES, figure, level, money, say, show_table
from service.cli.limits import EXIT_STATUSES, exit_status, show_uses, state
from service.cli.remote import add_remote, deliver

if TYPE_CHECKING:
    from varserve import Client

_FIGURES = (
    *("var", "es", "var_standard_error", "var_fraction", "es_fraction", "relative_var"),
    *("var_ratio", "tracking_error", "incremental_var", "incremental_es"),
)
_PARTS = ("total", "positions", "market", "model")


def add_commands(commands: Commands) -> None:
    usage = "(SYMBOL=AMOUNT ... | --file FILE | --portfolio NAME) [options]"
    parser = add_remote(commands, "var", _ask, "get the VaR and ES of a book", usage)
    parser.epilog = f"{EXIT_STATUSES} {parser.epilog}"
    add_positions(parser, or_stored=True)
    add_model(parser)
    add_confidence(parser)
    add_horizon(parser)
    parser.add_argument("--as-of", metavar="DATE", help="default: the latest prices")
    parser.add_argument("--contributions", action="store_true", help="say where the risk sits")
    parser.add_argument(
        "--trade",
        type=named_amount,
        action="append",
        metavar="SYMBOL=AMOUNT",
        help="answer for the book after this trade; repeat it for several",
    )
    parser.add_argument("--group-by", metavar="TAG", help="total the contributions by this tag")
    parser.add_argument("--nav", type=float, metavar="AMOUNT", help="give VaR as a share of it")
    parser.add_argument("--benchmark", metavar="NAME", help="a portfolio, scaled to the NAV")
    parser.add_argument("--what-if", action="store_true", help="never an official forecast")

    usage = "(ID | --portfolio NAME) [--since ID]"
    change = add_remote(commands, "change", _change, "say why VaR changed", usage)
    change.add_argument("id", nargs="?", metavar="ID", help="of an answer of varserve var")
    change.add_argument("--portfolio", metavar="NAME", help="take its latest official forecast")
    change.add_argument("--since", metavar="ID", help="default: the previous official forecast")


def _ask(client: "Client", arguments: argparse.Namespace) -> int:
    answer = client.var(
        **given_book(arguments),
        model=arguments.model,
        spec=arguments.spec,
        confidence=arguments.confidence,
        as_of=arguments.as_of,
        horizon_days=arguments.horizon_days,
        contributions=arguments.contributions,
        trades=arguments.trade,
        group_by=arguments.group_by,
        nav=arguments.nav,
        benchmark=arguments.benchmark,
        what_if=arguments.what_if,
        time_decay=arguments.time_decay,
    )
    deliver(answer, arguments, _show)
    return exit_status(answer.limit_breached)


def _change(client: "Client", arguments: argparse.Namespace) -> None:
    from varserve import InputError
    from varserve.calls import portfolio_path

    if ((id := arguments.id) is None) == (arguments.portfolio is None):
        arguments.misuse("give either an answer's ID or a --portfolio")
    if arguments.portfolio:
        path, query = (
            f"{portfolio_path(arguments.portfolio)}/forecasts",
            {"order": "newest", "limit": 1},
        )
        if not (latest := client.request("GET", path, params=query)["items"]):
            raise InputError(f"portfolio {arguments.portfolio!r} has no official forecast yet")
        id = latest[0]["id"]
    deliver(client.var_change(id, since=arguments.since), arguments, _show_change)


def _show_change(answer: Any) -> None:
    say(f"Change in VaR from {answer['since_as_of']} to {answer['as_of']}")
    columns, headers = ("before", "after", *_PARTS), [name.capitalize() for name in _PARTS]
    rows = [
        [level(one["confidence"]), *(money(one[n]) for n in columns)] for one in answer["results"]
    ]
    show_table(("Confidence", "Before", "After", *headers), rows)
    for result in answer["results"]:
        if rows := [[one["symbol"], *(money(one[n]) for n in _PARTS)] for one in result["symbols"]]:
            show_table((f"At {level(result['confidence'])}", *headers), rows)


def _show(answer: Any) -> None:
    results = answer["results"]
    book = f" of {answer['portfolio']}" if answer["portfolio"] else ""
    traded = " after the trades" if results[0]["incremental_var"] is not None else ""
    currency = f", in {answer['currency']}" if answer["currency"] else ""
    say(f"{answer['horizon_days']}-day VaR{book}{traded} as of {answer['as_of']}{currency}")
    say(
        f"Model {answer['label']} on {answer['observations']:,} returns; net value "
        f"{money(answer['net_value'])}, gross {money(answer['gross_value'])}"
    )
    if filled := answer["coverage"]["series"]:
        share = answer["coverage"]["filled_share"]
        say(f"Days filled in: {share:.1%} by gross exposure, in {len(filled)} series")
    show_results(results)
    for result in results:
        _show_shares(result, "contributions", "symbol")
        _show_shares(result, "groups", "group")
        _show_shares(result, "members", "portfolio")
    show_uses(answer["limits"])
    for above in answer["limits_above"]:
        say()
        say(f"Limits of {above['portfolio'] or 'the portfolios above'}: {state(above)}")
        show_uses(above["limits"] or [])
    say()
    say(f"Stored as {answer['id']}{', an official forecast' if answer['official'] else ''}.")


def show_results(results: Any) -> None:
    used = [name for name in _FIGURES if any(one[name] is not None for one in results)]
    rows = [[level(one["confidence"]), *(figure(n, one[n]) for n in used)] for one in results]
    show_table(["Confidence", *(FIGURE_NAMES[name] for name in used)], rows)


def _show_shares(result: Any, field: str, key: str) -> None:
    shares = sorted(result[field] or (), key=lambda one: -one["var"])
    if any(one[key] for one in shares):
        columns = ("value", "var", "es", "standalone_var")
        rows = [(one[key] or "(none)", *(money(one[name]) for name in columns)) for one in shares]
        parts = (f"Part of {level(result['confidence'])} VaR", "Part of ES", "VaR alone")
        show_table((key.capitalize(), "Value", *parts), rows)
