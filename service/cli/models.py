"""`varserve models` and `varserve routine`."""

import argparse
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from service.cli.books import add_confidence, refit_interval, spec
from service.cli.common import Commands
from service.cli.display import level, say, show_table
from service.cli.remote import add_actions, add_remote, deliver, deliver_list

if TYPE_CHECKING:
    from varserve import Client


def add_commands(commands: Commands) -> None:
    actions = add_actions(commands, "models", "fit and keep named models")
    add_remote(actions, "models list", _list, "show the named models", "")
    add_remote(actions, "models presets", _presets, "show the specs that have names", "")
    usage = "NAME (--portfolio NAME | --symbol SYMBOL ...) [options]"
    create = add_remote(actions, "models create", _create, "create one, and await its fit", usage)
    covers = create.add_mutually_exclusive_group(required=True)
    covers.add_argument("--portfolio", metavar="NAME", help="each fit takes what it then holds")
    covers.add_argument("--symbol", action="append", help="repeat it")
    create.add_argument("--spec", type=spec, help="a preset such as fhs or dcc-t, or JSON")
    create.add_argument("--currency", metavar="CODE", help="the base currency")
    show = add_remote(actions, "models show", _show, "show one, with its fit", "NAME")
    refit = add_remote(actions, "models refit", _refit, "estimate one again", "NAME [options]")
    usage = "NAME --refit-every N"
    schedule = add_remote(actions, "models schedule", _schedule, "set how often one refits", usage)
    retire = add_remote(actions, "models retire", _retire, "take one out of use", "NAME [--undo]")
    retire.add_argument("--undo", action="store_true", help="bring it back")
    for parser in (create, show, refit, schedule, retire):
        parser.add_argument("name", metavar="NAME")
    for parser in (create, schedule):
        parser.add_argument(
            "--refit-every",
            type=refit_interval,
            required=parser is schedule,
            metavar="N",
            help="trading days between estimates, or never",
        )
    for parser in (create, refit):
        parser.add_argument("--as-of", metavar="DATE", help="default: the latest prices")
        parser.add_argument(
            "--timeout", type=float, metavar="SECONDS", help="stop waiting then; the fit goes on"
        )

    usage = "PORTFOLIO [--model NAME ... --spec SPEC ... | --end] [options]"
    summary = "show or set the forecasts that each day's prices produce"
    routine = add_remote(commands, "routine", _routine, summary, usage)
    routine.add_argument("name", metavar="PORTFOLIO")
    routine.add_argument("--model", action="append", default=[], metavar="NAME", help="repeat it")
    routine.add_argument("--spec", type=spec, action="append", default=[], help="repeat it")
    add_confidence(routine)
    routine.add_argument("--start", metavar="DATE", help="of the first forecast")
    routine.add_argument("--end", action="store_true", help="make no more forecasts")
    routine.add_argument(
        "--wait",
        action="store_true",
        help="until all that is due is made; exits with 1 on an error",
    )
    routine.add_argument("--timeout", type=float, metavar="SECONDS", help="with --wait")


def _list(client: "Client", arguments: argparse.Namespace) -> None:
    fields = ("name", "status", "portfolio", "currency", "refit_every", "error")
    columns = {name.replace("_", " ").capitalize(): itemgetter(name) for name in fields}
    deliver_list(client.items("/v1/models"), arguments, columns)


def _presets(client: "Client", arguments: argparse.Namespace) -> None:
    columns = {"Name": itemgetter("name"), "Description": itemgetter("description")}
    deliver_list(client.items("/v1/presets"), arguments, columns)


def _create(client: "Client", arguments: argparse.Namespace) -> None:
    fields = ("portfolio", "currency", "refit_every", "as_of", "timeout")
    given = {name: getattr(arguments, name) for name in fields}
    answer = client.create_model(arguments.name, arguments.spec, symbols=arguments.symbol, **given)
    deliver(answer, arguments, _show_model)


def _show(client: "Client", arguments: argparse.Namespace) -> None:
    deliver(client.model(arguments.name), arguments, _show_model)


def _refit(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.refit(arguments.name, as_of=arguments.as_of, timeout=arguments.timeout)
    deliver(answer, arguments, _show_fit)


def _schedule(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.update_model(arguments.name, refit_every=arguments.refit_every)
    deliver(answer, arguments, _show_model)


def _retire(client: "Client", arguments: argparse.Namespace) -> None:
    deliver(client.update_model(arguments.name, retired=not arguments.undo), arguments, _show_model)


def _show_model(model: Any) -> None:
    every = f"every {model['refit_every']} days" if model["refit_every"] else "on request"
    state = "retired" if model["retired"] else f"last fit {model['status']}"
    say(f"Model {model['name']} on {len(model['symbols'])} symbols: {state}; refits {every}")
    if error := model["error"] or model["refit_error"]:
        say(error)
    if model.get("fit"):
        _show_fit(model["fit"])


def _show_fit(fit: Any) -> None:
    say(f"Fit {fit['id']} as of {fit['as_of']}, on {fit['observations']:,} returns")
    margins = {symbol: one["parameters"] for symbol, one in (fit["margins"] or {}).items()}
    if names := list(dict.fromkeys(name for own in margins.values() for name in own)):
        rows = [
            [symbol, *(f"{own[name]:.4g}" if name in own else "" for name in names)]
            for symbol, own in margins.items()
        ]
        show_table(["Symbol", *names], rows)


def _routine(client: "Client", arguments: argparse.Namespace) -> int:
    sources = [{"model": one} for one in arguments.model] + [{"spec": s} for s in arguments.spec]
    shared = {name: value for name in ("confidence", "start") if (value := vars(arguments)[name])}
    if (arguments.end and sources) or (shared and not sources):
        arguments.misuse("--confidence and --start go with a --model or a --spec, and --end alone")
    if sources or arguments.end:
        answer = client.put_routine(arguments.name, [one | shared for one in sources])
    else:
        answer = client.routine(arguments.name)
    if arguments.wait:
        answer = client.wait_for_routine(arguments.name, timeout=arguments.timeout)
    deliver(answer, arguments, _show_routine)
    return int(arguments.wait and any(one["error"] for one in answer["forecasts"]))


def _show_routine(answer: Any) -> None:
    rows = [
        (
            one["label"],
            ", ".join(map(level, one["confidence"])),
            one["start"],
            one["last_as_of"] or "",
            ", ".join(one["waiting_for"]),
            one["error"] or "",
        )
        for one in answer["forecasts"]
    ]
    say(f"Forecasts each day: {len(rows)}")
    if rows:
        headers = ("Model", "Levels", "From", "Latest", "Waiting for", "Error")
        show_table(headers, rows, left=range(6))
