"""The command line. Heavy imports wait until a command needs them."""

import io
import sys

from service.cli import (
    backtests,
    backups,
    events,
    keys,
    limits,
    market,
    models,
    portfolios,
    serving,
    storing,
    stress,
    var,
)
from service.cli.common import CommandParser, Commands
from service.platform.errors import RequestError, StartupError
from service.platform.version import VERSION


def main() -> None:
    parser = CommandParser("varserve", description="Portfolio Value at Risk over HTTP.")
    parser.add_argument("--version", action="version", version=f"varserve {VERSION}")
    commands: Commands = parser.add_subparsers(
        title="commands", required=True, metavar="COMMAND", parser_class=CommandParser
    )
    for group in (
        serving,
        keys,
        backups,
        storing,
        market,
        portfolios,
        limits,
        var,
        stress,
        models,
        backtests,
        events,
    ):
        group.add_commands(commands)
    arguments = parser.parse_args()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    try:
        arguments.command(arguments)
    except (StartupError, RequestError) as error:
        sys.exit(f"varserve: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
