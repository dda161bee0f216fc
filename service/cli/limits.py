"""`varserve limits`, and how other commands show limits."""

import argparse
import json
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from service.cli.books import add_model
from service.cli.common import Commands
from service.cli.display import FIGURE_NAMES, figure, level, say, show_table
from service.cli.remote import Columns, add_remote, deliver, deliver_list, warn

if TYPE_CHECKING:
    from varserve import Client

_STATUSES = {False: 0, True: 3, None: 4}
EXIT_STATUSES = (
    f"The exit status is {_STATUSES[True]} if a stored portfolio's limit is breached, and "
    f"{_STATUSES[None]} if one could not be checked."
)


def add_commands(commands: Commands) -> None:
    usage = "PORTFOLIO [--set LIMIT ... | --clear | --history] [options]"
    parser = add_remote(commands, "limits", _run, "check or set a portfolio's limits", usage)
    parser.epilog = f"{EXIT_STATUSES} {parser.epilog}"
    parser.add_argument("name", metavar="PORTFOLIO")
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--set",
        type=_limit,
        action="append",
        metavar="LIMIT",
        help="such as var_fraction=0.2,horizon_days=20; repeat it, since it replaces them all",
    )
    action.add_argument("--clear", action="store_true", help="remove them all")
    action.add_argument("--history", action="store_true", help="show who changed them")
    add_model(parser)


def _limit(text: str) -> dict[str, Any]:
    try:
        pairs = (part.split("=") for part in text.split(","))
        return {name.strip(): json.loads(number) for name, number in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not like var=50000 or var_fraction=0.2,horizon_days=20"
        ) from None


def _run(client: "Client", arguments: argparse.Namespace) -> int:
    if arguments.history:
        columns: Columns = {
            "When": itemgetter("created_at"),
            "Key": itemgetter("key"),
            "Before": lambda one: describe_limits(one["before"]),
            "After": lambda one: describe_limits(one["after"]),
        }
        deliver_list(client.limit_history(arguments.name), arguments, columns)
        return 0
    if isinstance(arguments.spec, dict):
        arguments.misuse("--spec is a preset's name here")
    if arguments.set or arguments.clear:
        warn(client.update_portfolio(arguments.name, limits=arguments.set or []), arguments)
    answer = client.limits(arguments.name, model=arguments.model, spec=arguments.spec)
    deliver(answer, arguments, _show)
    return exit_status(answer.limit_breached)


def _show(answer: Any) -> None:
    bases = {f"{one['label']} as of {one['as_of']}" for one in answer["items"] if one["label"]}
    say(f"Limits: {len(answer['items'])}" + "".join(f"; by {one}" for one in sorted(bases)))
    show_uses(answer["items"])


def exit_status(breached: bool | None) -> int:
    return _STATUSES[breached]


def state(use: Any) -> str:
    return {True: "BREACHED", False: "within", None: "not checked"}[use["breached"]]


def show_uses(uses: Any) -> None:
    rows = [
        (
            f"{FIGURE_NAMES[one['measure']]} at {level(one['confidence'])}",
            one["horizon_days"],
            figure(one["measure"], one["value"]),
            figure(one["measure"], one["limit"]),
            "" if one["use"] is None else f"{one['use']:.1%}",
            state(one),
        )
        for one in uses
    ]
    if rows:
        show_table(("Measure", "Days", "Value", "Limit", "Use", "State"), rows, left=(0, 5))


def describe_limits(limits: Any) -> str:
    described = [
        f"{one['horizon_days']}-day {name} at {level(one['confidence'])} {figure(measure, bound)}"
        for one in limits
        for measure, name in FIGURE_NAMES.items()
        if (bound := one.get(measure)) is not None
    ]
    return "; ".join(described) or "none"
