"""What the commands that open the database share."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from service.cli.display import plain
from service.platform.errors import StartupError
from service.platform.processes.environment import default_data_dir

if TYPE_CHECKING:
    from service.platform.settings import Settings

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class CommandParser(argparse.ArgumentParser):
    """With `intermixed`, typed amounts may stand before, between and after the flags."""

    intermixed = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if not self.intermixed:
            return super().parse_known_args(args, namespace)
        # Some Pythons come back through this method for each of their two passes.
        self.intermixed = False
        return self.parse_known_intermixed_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        super().error(plain(message))


def add_data_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data-dir",
        type=Path,
        metavar="DIR",
        help="where the embedded Postgres keeps its data, unless VARSERVE_DATABASE_URL is set "
        f"(default: {str(default_data_dir()).replace('%', '%%')})",
    )


def read_settings() -> "Settings":
    from pydantic import ValidationError

    from service.platform.settings import Settings, variable

    try:
        return Settings()
    except ValidationError as error:
        fault = error.errors()[0]
        raise StartupError(f"{variable(str(fault['loc'][0]))}: {fault['msg']}") from None


@contextmanager
def database(arguments: argparse.Namespace) -> Iterator[str]:
    """A connection string: the external database's, a running service's, or else one of our own."""
    from service.platform.database.embedded import embedded_postgres, running_postgres
    from service.platform.database.engine import conninfo_of

    data_dir = arguments.data_dir or default_data_dir()
    if url := read_settings().database_url or running_postgres(data_dir):
        yield conninfo_of(url)
    else:
        with embedded_postgres(data_dir) as conninfo:
            yield conninfo
