"""The command line. Heavy imports wait until a command needs them."""

import argparse
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from service.errors import StartupError
from service.runtime.environment import core_count, default_data_dir, prepare_process
from service.version import VERSION

if TYPE_CHECKING:
    from service.settings import Settings


def main() -> None:
    arguments = _parser().parse_args()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    try:
        arguments.command(arguments)
    except StartupError as error:
        sys.exit(f"varserve: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("varserve", description="Portfolio Value at Risk over HTTP.")
    parser.add_argument("--version", action="version", version=f"varserve {VERSION}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    serve = commands.add_parser("serve", help="migrate, then run the API and its job workers")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=int, default=8000, help="default: %(default)s")
    serve.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="where the embedded Postgres keeps its data, unless VARSERVE_DATABASE_URL is set "
        f"(default: {str(default_data_dir()).replace('%', '%%')})",
    )
    serve.add_argument(
        "--workers",
        type=_count,
        default=core_count(),
        metavar="N",
        help="job workers; 0 for none (default: one per core)",
    )
    serve.add_argument(
        "--demo", action="store_true", help="load real prices and go through the main job"
    )
    serve.set_defaults(command=_serve)

    worker = commands.add_parser("worker", help="run one job worker on VARSERVE_DATABASE_URL")
    worker.add_argument("--until-stdin-closes", action="store_true", help=argparse.SUPPRESS)
    worker.set_defaults(command=_work)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be 0 or more, not {text}")
    return int(text)


def _settings() -> "Settings":
    from pydantic import ValidationError

    from service.settings import Settings

    try:
        return Settings()
    except ValidationError as error:
        fault = error.errors()[0]
        raise StartupError(f"VARSERVE_{str(fault['loc'][0]).upper()}: {fault['msg']}") from None


def _serve(arguments: argparse.Namespace) -> None:
    settings, data_dir = _settings(), arguments.data_dir or default_data_dir()
    if arguments.demo:
        if not arguments.workers:
            raise StartupError("the demo fits a model, so it needs at least one worker")
        if settings.database_url:
            print("The demo keeps out of real data, so it ignores VARSERVE_DATABASE_URL.")
            settings.database_url = None
        data_dir = arguments.data_dir or data_dir.with_name("varserve-demo")
    prepare_process(data_dir)
    from service.runtime.serve import serve

    serve(
        settings,
        host=arguments.host,
        port=arguments.port,
        data_dir=data_dir,
        workers=arguments.workers,
        demo=arguments.demo,
    )


def _work(arguments: argparse.Namespace) -> None:
    settings = _settings()
    if not settings.database_url:
        raise StartupError(
            "a worker needs VARSERVE_DATABASE_URL; with the embedded database, use "
            "`varserve serve --workers N`"
        )
    prepare_process()
    from service.jobs.worker import work

    work(settings, settings.database_url, until_stdin_closes=arguments.until_stdin_closes)
