"""What the commands that call a running service share: flags, errors and output."""

import argparse
import json
import os
import re
import shlex
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import unquote

from service.cli.common import CommandParser, Commands
from service.cli.display import plain, remark, show_table

if TYPE_CHECKING:
    from varserve import Answer, Client

Command = Callable[["Client", argparse.Namespace], int | None]
Columns = Mapping[str, Callable[[Any], object]]

_OPTION = re.compile(r"\?([a-z_]+)=([\w%~/+-]+(?:[.,][\w%~/+-]+)*)?")
_LEADS = {"info": "note", "warning": "warning", "critical": "warning: critical"}
_CURES = {
    "create it with PUT /v1/portfolios/": "create it with varserve portfolio ",
    "send Authorization: Bearer KEY": "set VARSERVE_API_KEY",
    '"propagate": true': "--propagate",
    "POST /v1/prices": "varserve upload",
    "the body is empty; send JSON or a file": "the file is empty",
}


def add_remote(
    commands: Commands, name: str, command: Command, summary: str, example: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name.split()[-1],
        help=summary,
        usage=f"varserve {name} {example}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="An API key is read from VARSERVE_API_KEY.",
        # A later flag must not change what a script's abbreviation means.
        allow_abbrev=False,
    )
    cast(CommandParser, parser).intermixed = True
    parser.add_argument(
        "--url", help="the service's address (default: VARSERVE_URL, or http://127.0.0.1:8000)"
    )
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")
    parser.set_defaults(command=lambda arguments: _run(command, arguments), misuse=parser.error)
    return parser


def add_actions(commands: Commands, name: str, summary: str) -> Commands:
    """For a command of two words, such as `models list`."""
    parser = commands.add_parser(name, help=summary)
    return parser.add_subparsers(title="actions", required=True, metavar="ACTION")


def _run(command: Command, arguments: argparse.Namespace) -> None:
    from varserve import Client, ClientError, ServiceWarning

    try:
        with warnings.catch_warnings(), Client(arguments.url) as client:
            # `deliver` prints them, without Python's file and line.
            warnings.simplefilter("ignore", ServiceWarning)
            status = command(client, arguments)
    except ClientError as error:
        sys.exit(plain(f"varserve: {_in_flags(str(error), arguments)}"))
    if status:
        sys.exit(status)


def deliver(answer: "Answer", arguments: argparse.Namespace, show: Callable[[Any], None]) -> None:
    try:
        if arguments.json:
            print(json.dumps(answer.json, indent=2), flush=True)
        else:
            show(answer.json)
    except BrokenPipeError:
        # The reader has seen enough, but the warnings and the exit status still matter.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    warn(answer, arguments)


def deliver_list(items: list[Any], arguments: argparse.Namespace, columns: Columns) -> None:
    """As a table with these headers."""
    from varserve import Answer

    def show(_: Any) -> None:
        rows = [[_or_blank(cell(item)) for cell in columns.values()] for item in items]
        show_table(list(columns), rows, left=range(len(columns)))

    deliver(Answer({"items": items}), arguments, show)


def _or_blank(value: object) -> object:
    return "" if value is None else value


def warn(answer: "Answer", arguments: argparse.Namespace) -> None:
    subjects = defaultdict(list)
    for one in answer.warnings:
        subjects[one.severity, f"{one.message} ({one.code})"].append(one.about)
    for (severity, text), about in subjects.items():
        lead = f"{', '.join(filter(None, about))}: " if all(about) else ""
        remark(f"{_LEADS[severity]}: {lead}{_in_flags(text, arguments)}")


def _in_flags(message: str, arguments: argparse.Namespace) -> str:
    """The service words a cure for HTTP, as `?date_order=dmy`."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in arguments:
            return found[0]
        value = f" {shlex.quote(unquote(found[2]))}" if found[2] else ""
        return f"--{found[1].replace('_', '-')}{value}"

    for http, command_line in _CURES.items():
        message = message.replace(http, command_line)
    return _OPTION.sub(flag, message)
