"""`varserve var`."""

import argparse
from typing import TYPE_CHECKING, Any

from service.cli.books import add_confidence, add_positions, given_book, named_amount, spec
from service.cli.common import Commands
from service.cli.display import level, money, say, show_table
from service.cli.remote import add_remote, deliver

if TYPE_CHECKING:
    from varserve import Client

_LIMIT_BREACHED, _LIMIT_UNCHECKED = 3, 4
_MEASURES = {
    "var": "VaR",
    "es": "ES",
    "var_standard_error": "VaR s.e.",
    "incremental_var": "Change in VaR",
    "incremental_es": "Change in ES",
}


def add_commands(commands: Commands) -> None:
    usage = "(SYMBOL=AMOUNT ... | --file FILE | --portfolio NAME) [options]"
    parser = add_remote(commands, "var", _ask, "get the VaR and ES of a book", usage)
    parser.epilog = (
        f"The exit status is {_LIMIT_BREACHED} if a stored portfolio's limit is breached, and "
        f"{_LIMIT_UNCHECKED} if one could not be checked. {parser.epilog}"
    )
    add_positions(parser, or_stored=True)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--model", metavar="NAME", help="a named model")
    choice.add_argument("--spec", type=spec, help="a preset such as hs, fhs or dcc-t, or JSON")
    add_confidence(parser)
    parser.add_argument("--as-of", metavar="DATE", help="default: the latest prices")
    parser.add_argument("--horizon-days", type=int, metavar="N", help="default: 1")
    parser.add_argument("--contributions", action="store_true", help="say where the risk sits")
    parser.add_argument(
        "--trade",
        type=named_amount,
        action="append",
        metavar="SYMBOL=AMOUNT",
        help="answer for the book after this trade; repeat it for several",
    )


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
    )
    deliver(answer, arguments, _show)
    if answer.limit_breached:
        return _LIMIT_BREACHED
    return _LIMIT_UNCHECKED if any(one.code == "limit_unchecked" for one in answer.warnings) else 0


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
    used = [name for name in _MEASURES if any(one[name] is not None for one in results)]
    rows = [[level(one["confidence"]), *(money(one[name]) for name in used)] for one in results]
    show_table(["Confidence", *(_MEASURES[name] for name in used)], rows)
    for result in results:
        _show_shares(result, "contributions", "symbol")
        _show_shares(result, "groups", "group")
    if limits := [
        (
            f"{_MEASURES[one['measure']]} at {level(one['confidence'])}",
            money(one["value"]),
            money(one["limit"]),
            f"{one['use']:.1%}",
            "BREACHED" if one["breached"] else "within",
        )
        for one in answer["limits"]
    ]:
        show_table(("Measure", "Value", "Limit", "Use", "State"), limits, left=(0, 4))
    say()
    say(f"Stored as {answer['id']}{', an official forecast' if answer['official'] else ''}.")


def _show_shares(result: Any, field: str, key: str) -> None:
    shares = sorted(result[field] or (), key=lambda one: -one["var"])
    if any(one[key] for one in shares):
        rows = [
            (one[key] or "(none)", money(one["value"]), money(one["var"]), money(one["es"]))
            for one in shares
        ]
        at = level(result["confidence"])
        show_table((key.capitalize(), "Value", f"Part of {at} VaR", "Part of ES"), rows)
