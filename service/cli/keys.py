"""`varserve keys`."""

import argparse
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from service.cli.common import Commands, add_data_dir, database, read_settings
from service.platform.processes.environment import default_data_dir
from service.platform.web.scopes import SCOPES

if TYPE_CHECKING:
    from sqlalchemy.orm import Session


def add_commands(commands: Commands) -> None:
    keys = commands.add_parser("keys", help="create, list and revoke API keys")
    actions = keys.add_subparsers(title="actions", required=True, metavar="ACTION")
    create = actions.add_parser("create", help="print a new key, once")
    create.add_argument("name")
    create.add_argument("--scope", choices=SCOPES, required=True)
    create.add_argument(
        "--portfolio",
        action="append",
        default=[],
        help="reach only this portfolio and its members; may be repeated",
    )
    listing = actions.add_parser("list", help="show the keys' names and scopes")
    revoke = actions.add_parser("revoke", help="end a key, for good")
    revoke.add_argument("name")
    for parser, command in ((create, _create), (listing, _list), (revoke, _revoke)):
        add_data_dir(parser)
        parser.set_defaults(command=command)


@contextmanager
def _session(arguments: argparse.Namespace) -> Iterator["Session"]:
    """On leaving, every running service has seen the change."""
    from sqlalchemy.orm import Session

    from service.platform.database.engine import open_engine
    from service.platform.database.migrate import migrate
    from service.resources.access.keys import REFRESH_SECONDS

    with database(arguments) as conninfo:
        engine = open_engine(conninfo)
        try:
            migrate(engine)
            with Session(engine) as session, session.begin():
                yield session
        finally:
            engine.dispose()
    time.sleep(REFRESH_SECONDS)


def _create(arguments: argparse.Namespace) -> None:
    from sqlalchemy import column, select, table

    from service.resources.access.keys import create_key

    with _session(arguments) as session:
        secret = create_key(session, arguments.name, arguments.scope, arguments.portfolio)
        stored = set(session.scalars(select(table("portfolios", column("name")))))
    for name in sorted(set(arguments.portfolio) - stored):
        print(f"There is no portfolio {name!r} yet; check its spelling.", file=sys.stderr)
    data_dir = arguments.data_dir or default_data_dir()
    where = "the external database" if read_settings().database_url else data_dir
    print(
        f"Created the {arguments.scope} key {arguments.name} in {where}. Keep it: it is not shown "
        f"again. Send it as Authorization: Bearer KEY.",
        file=sys.stderr,
    )
    print(secret)


def _list(arguments: argparse.Namespace) -> None:
    from service.resources.access.keys import all_keys

    with _session(arguments) as session:
        keys = all_keys(session)
        for key in keys:
            ended = f"  revoked {key.revoked_at:%Y-%m-%d}" if key.revoked_at else ""
            desk = f"  for {', '.join(key.portfolios)}" if key.portfolios else ""
            print(f"{key.name:24} {key.scope:5}  created {key.created_at:%Y-%m-%d}{ended}{desk}")
    if not keys:
        print("There are no keys, so the service answers on loopback only.", file=sys.stderr)


def _revoke(arguments: argparse.Namespace) -> None:
    from service.resources.access.keys import revoke_key

    with _session(arguments) as session:
        revoke_key(session, arguments.name)
    print(f"Revoked {arguments.name}.")
