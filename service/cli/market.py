"""`varserve series`, `varserve curves`, `varserve instruments` and `varserve value`."""

import argparse
import json
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from service.cli.books import add_positions, given_book
from service.cli.common import Commands
from service.cli.display import money, say, show_table
from service.cli.remote import add_actions, add_remote, deliver, deliver_list

if TYPE_CHECKING:
    from varserve import Client

_FIELDS = "FIELD=VALUE ..."
# Never JSON, since a symbol may be all digits.
_SYMBOL_FIELDS = ("proxy", "underlying", "spread_series")
# By command: the fields of its list, the client's method that defines one, and an example.
_DEFINED = {
    "curves": (
        ("name", "currency", "kind", "unit"),
        "put_curve",
        """currency=USD kind=par unit=percent 'nodes={"3M":"UST3M"}'""",
    ),
    "instruments": (
        ("symbol", "kind"),
        "put_instrument",
        "kind=option underlying=SPY right=put strike=500 expiry=2024-06-21",
    ),
}


def add_commands(commands: Commands) -> None:
    actions = add_actions(commands, "series", "describe series, and declare splits and dividends")
    add_remote(actions, "series list", _list_series, "show the stored series", "")
    terms = add_remote(actions, "series set", _set, "change one's terms", f"SYMBOL {_FIELDS}")
    usage = "SYMBOL [--date DATE (--split N | --dividend AMOUNT) | --withdraw ID]"
    action = add_remote(actions, "series actions", _act, "list, add or withdraw actions", usage)
    for parser in (terms, action):
        parser.add_argument("symbol", metavar="SYMBOL")
    _add_fields(terms, "+", "proxy=SPY, proxy=null, currency=EUR or pair=EUR/USD")
    action.add_argument("--date", help="the first day priced after the event")
    kind = action.add_mutually_exclusive_group()
    kind.add_argument("--split", type=float, metavar="N", help="new shares for one old")
    kind.add_argument("--dividend", type=float, metavar="AMOUNT", help="for one share")
    kind.add_argument("--withdraw", metavar="ID")

    for name, (_, _, example) in _DEFINED.items():
        summary = f"list the {name}, show one, or define one"
        parser = add_remote(commands, name, _define, summary, f"[NAME [{_FIELDS}]]")
        parser.add_argument("name", nargs="?", metavar="NAME")
        parser.set_defaults(resource=name)
        _add_fields(parser, "*", example)

    usage = "(SYMBOL=AMOUNT ... | --file FILE | --portfolio NAME) [options]"
    value = add_remote(commands, "value", _value, "value each position, with sensitivities", usage)
    add_positions(value, or_stored=True)
    value.add_argument("--as-of", metavar="DATE", help="default: the latest prices")


def _add_fields(parser: argparse.ArgumentParser, count: str, example: str) -> None:
    text = f"a VALUE is JSON, or else text; such as {example}"
    parser.add_argument("fields", nargs=count, type=_field, metavar="FIELD=VALUE", help=text)


def _field(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or name in ("name", "symbol"):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a field and its value, like unit=percent"
        )
    if name in _SYMBOL_FIELDS and value != "null":
        return name, value
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def _show_fields(answer: Any) -> None:
    for name, value in answer.items():
        if value is not None and name != "warnings":
            say(f"{name}: {value if isinstance(value, str) else json.dumps(value)}")


def _list(client: "Client", arguments: argparse.Namespace, path: str, *fields: str) -> None:
    columns = {name.capitalize(): itemgetter(name) for name in fields}
    deliver_list(client.items(path), arguments, columns)


def _list_series(client: "Client", arguments: argparse.Namespace) -> None:
    fields = ("symbol", "first", "last", "currency", "changes", "proxy")
    _list(client, arguments, "/v1/series", *fields)


def _set(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.update_series(arguments.symbol, **dict(arguments.fields))
    deliver(answer, arguments, _show_fields)


def _act(client: "Client", arguments: argparse.Namespace) -> None:
    from varserve.inputs import symbol_segment

    event = {"split": arguments.split, "dividend": arguments.dividend}
    if (arguments.date is None) != (set(event.values()) == {None}):
        arguments.misuse("--date goes with a --split or a --dividend")
    if arguments.date:
        added = client.add_action(arguments.symbol, arguments.date, **event)
        deliver(added, arguments, _show_fields)
    elif arguments.withdraw:
        withdrawn = client.withdraw_action(arguments.symbol, arguments.withdraw)
        deliver(withdrawn, arguments, _show_fields)
    else:
        path = f"/v1/series/{symbol_segment(arguments.symbol)}/actions"
        _list(client, arguments, path, "id", "date", "split", "dividend")


def _define(client: "Client", arguments: argparse.Namespace) -> None:
    listed, put, _ = _DEFINED[arguments.resource]
    if arguments.name is None:
        _list(client, arguments, f"/v1/{arguments.resource}", *listed)
    else:
        method = getattr(client, put if arguments.fields else put.removeprefix("put_"))
        deliver(method(arguments.name, **dict(arguments.fields)), arguments, _show_fields)


def _value(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.valuation(**given_book(arguments), as_of=arguments.as_of)
    deliver(answer, arguments, _show_value)


def _show_value(answer: Any) -> None:
    currency = f" {answer['currency']}" if answer["currency"] else ""
    say(f"Value as of {answer['as_of']}: {money(answer['value'])}{currency}")
    positions = answer["positions"]
    shown = dict.fromkeys(
        name for one in positions for name in one if isinstance(one[name], int | float)
    )
    rows = [[one["symbol"], *(money(one.get(name)) for name in shown)] for one in positions]
    show_table(["Symbol", *(_header(name) for name in shown)], rows)


def _header(field: str) -> str:
    return field.replace("_", " ").capitalize().replace("dv01", "DV01").replace("Dv01", "DV01")
