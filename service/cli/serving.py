"""`varserve serve` and `varserve worker`."""

import argparse
from functools import partial

from service.cli.common import Commands, add_data_dir, read_settings
from service.platform.errors import StartupError
from service.platform.processes.environment import (
    default_data_dir,
    loading,
    prepare_process,
)


def add_commands(commands: Commands) -> None:
    serve = commands.add_parser("serve", help="migrate, then run the API and its job workers")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=int, default=8000, help="default: %(default)s")
    add_data_dir(serve)
    serve.add_argument(
        "--processes",
        type=partial(_count, least=1),
        default=1,
        metavar="N",
        help="API processes, which share the port (default: %(default)s)",
    )
    serve.add_argument(
        "--workers",
        type=_count,
        metavar="N",
        help="job workers; 0 for none (default: one per core)",
    )
    serve.add_argument(
        "--demo", action="store_true", help="load real prices and go through the main job"
    )
    serve.add_argument(
        "--allow-no-keys",
        action="store_true",
        help="serve other machines while no API key exists, as behind a proxy that authenticates",
    )
    serve.set_defaults(command=_serve)

    worker = commands.add_parser("worker", help="run one job worker on VARSERVE_DATABASE_URL")
    worker.add_argument("--until-stdin-closes", action="store_true", help=argparse.SUPPRESS)
    worker.set_defaults(command=_work)

    # Only for `serve` to start. With no help, it is not listed.
    api_process = commands.add_parser("api-process")
    api_process.add_argument("socket", type=int)
    api_process.set_defaults(command=_serve_beside)


def _count(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be {least} or more, not {text}")
    return int(text)


def _serve(arguments: argparse.Namespace) -> None:
    settings, data_dir = read_settings(), arguments.data_dir or default_data_dir()
    settings.allow_no_keys |= arguments.allow_no_keys
    if arguments.demo:
        if "log_level" not in settings.model_fields_set:
            settings.log_level = "warning"
        if arguments.workers == 0:
            raise StartupError("the demo fits a model, so it needs at least one worker")
        if settings.database_url:
            print("The demo keeps out of real data, so it ignores VARSERVE_DATABASE_URL.")
            settings.database_url = None
        data_dir = arguments.data_dir or data_dir.with_name("varserve-demo")
    prepare_process(data_dir)
    with loading():
        from service.serve import serve

    serve(
        settings,
        host=arguments.host,
        port=arguments.port,
        data_dir=data_dir,
        processes=arguments.processes,
        workers=arguments.workers,
        demo=arguments.demo,
    )


def _serve_beside(arguments: argparse.Namespace) -> None:
    prepare_process()
    with loading():
        from service.serve import serve_beside

    serve_beside(read_settings(), arguments.socket)


def _work(arguments: argparse.Namespace) -> None:
    settings = read_settings()
    if not settings.database_url:
        raise StartupError(
            "a worker needs VARSERVE_DATABASE_URL; with the embedded database, use "
            "`varserve serve --workers N`"
        )
    prepare_process()
    from service.worker import work

    work(settings, settings.database_url, until_stdin_closes=arguments.until_stdin_closes)
