"""`varserve events` and `varserve webhooks`."""

import argparse
import json
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from service.cli.common import Commands
from service.cli.display import remark, say
from service.cli.remote import Columns, add_actions, add_remote, deliver, deliver_list

if TYPE_CHECKING:
    from varserve import Client


def add_commands(commands: Commands) -> None:
    events = add_remote(commands, "events", _events, "list what has happened", "[options]")
    events.add_argument("--cursor", help="only those after it, as an earlier run gave it")
    events.add_argument("--portfolio", metavar="NAME", help="only this portfolio's own")
    events.add_argument(
        "--follow", action="store_true", help="wait for more; with --json, one event on each line"
    )

    actions = add_actions(commands, "webhooks", "have events posted to a URL")
    create = add_remote(actions, "webhooks create", _create, "print its secret, once", "URL")
    create.add_argument("receiver", metavar="URL")
    add_remote(actions, "webhooks list", _list, "show them", "")
    delete = add_remote(actions, "webhooks delete", _delete, "end one", "ID")
    log = add_remote(actions, "webhooks deliveries", _deliveries, "show one's log", "ID")
    log.add_argument("--status", choices=("pending", "delivered", "failed"))
    for parser in (delete, log):
        parser.add_argument("id", metavar="ID")
    for parser in (events, create):
        parser.add_argument("--type", action="append", help="such as limit.breached; repeat it")


def _events(client: "Client", arguments: argparse.Namespace) -> None:
    from varserve import Answer

    filters = {"type": arguments.type, "portfolio": arguments.portfolio}
    if not arguments.follow:
        events, cursor = client.events(arguments.cursor, **filters)
        deliver(Answer({"items": events, "next": cursor}), arguments, _show_events)
        return
    for events, cursor in client.follow_events(arguments.cursor, **filters):
        if arguments.json:
            print(*map(json.dumps, events), sep="\n", flush=True)
        else:
            _show_events({"items": events, "next": cursor})


def _show_events(page: Any) -> None:
    for one in page["items"]:
        say(f"{one['timestamp']}  {one['type']:21}  {_brief(one['data'])}")
    if page["next"]:
        remark(f"For those that follow, pass --cursor {page['next']}")


def _brief(data: Any) -> str:
    """As JSON, with no more digits than a person reads."""
    rounded = json.loads(json.dumps(data), parse_float=lambda text: float(f"{float(text):.7g}"))
    return json.dumps(rounded)


def _create(client: "Client", arguments: argparse.Namespace) -> None:
    answer = client.create_webhook(arguments.receiver, types=arguments.type)
    remark(f"Created webhook {answer['id']}. Keep its secret: it is not shown again.")
    deliver(answer, arguments, lambda webhook: say(webhook["secret"]))


def _list(client: "Client", arguments: argparse.Namespace) -> None:
    columns: Columns = {
        "Id": itemgetter("id"),
        "URL": itemgetter("url"),
        "Types": lambda one: ", ".join(one["types"] or ["all"]),
    }
    deliver_list(client.webhooks(), arguments, columns)


def _delete(client: "Client", arguments: argparse.Namespace) -> None:
    deliver(client.delete_webhook(arguments.id), arguments, lambda one: say(f"Ended {one['id']}."))


def _deliveries(client: "Client", arguments: argparse.Namespace) -> None:
    columns: Columns = {
        "Event": itemgetter("event_id"),
        **{name.capitalize(): itemgetter(name) for name in ("type", "status", "attempts")},
        "Last error": lambda one: one["log"][-1]["error"] if one["log"] else None,
    }
    deliver_list(client.deliveries(arguments.id, status=arguments.status), arguments, columns)
