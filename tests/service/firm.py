"""A service with keys, for the tests of desks and webhooks."""

import time
from contextlib import ExitStack

import httpx
import pytest
from sqlalchemy.orm import Session

from service.platform.database.embedded import running_postgres
from service.platform.database.engine import conninfo_of, open_engine
from service.resources.access.keys import REFRESH_SECONDS, create_key
from tests.service.calls import fresh, real_closes, upload
from tests.service.servers import PATIENCE, Server


class Firm:
    """A service that has keys, and whose webhooks may call this machine."""

    def __init__(self, stack, data_dir):
        self.data_dir, self._stack = data_dir, stack
        self.server = stack.enter_context(Server("--data-dir", data_dir, webhook_hosts="127.0.0.1"))
        self.engine = open_engine(conninfo_of(running_postgres(data_dir)))
        stack.callback(self.engine.dispose)
        self.admin = self.client("admin")
        self.closes = real_closes(days=400)
        upload(self.admin, self.closes)

    def client(self, scope, *portfolios):
        """With a new key, whose name is the client's `key`."""
        name = fresh("key")
        with Session(self.engine) as session, session.begin():
            secret = create_key(session, name, scope, portfolios)
        time.sleep(REFRESH_SECONDS)
        client = self.client_with(secret)
        client.key = name
        return client

    def client_with(self, secret):
        headers = {"Authorization": f"Bearer {secret}"}
        client = httpx.Client(
            base_url=self.server.address, headers=headers, timeout=PATIENCE, trust_env=False
        )
        return self._stack.enter_context(client)


@pytest.fixture(scope="session")
def firm(tmp_path_factory):
    with ExitStack() as stack:
        running = Firm(stack, tmp_path_factory.mktemp("firm"))
        yield running
        assert "Traceback" not in running.server.output, running.server.output[-3000:]
