"""Servers and data that the tests of the service, its commands and its client share."""

from urllib.parse import quote

import pandas as pd
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.service.calls import fresh, real_closes, upload
from tests.service.servers import Server, external_postgres
from varserve import Client


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One service on its embedded database, shared by the tests that do not disturb it."""
    with Server("--data-dir", tmp_path_factory.mktemp("shared"), workers=2) as running:
        yield running
        if "Traceback" in running.output:
            pytest.fail(f"the service logged a fault:\n{running.output[-3000:]}", pytrace=False)


@pytest.fixture(scope="session")
def api(server):
    return server.client


@pytest.fixture(scope="session")
def closes(api):
    """Two real series that are already stored. Tests must not change them."""
    stored = real_closes().set_axis(["SPX0", "NASDAQ0"], axis=1)
    upload(api, stored)
    return stored


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """A Postgres that no service owns."""
    with external_postgres(tmp_path_factory.mktemp("external")) as conninfo:
        yield conninfo


@pytest.fixture
def database_url(postgres):
    """An empty external database."""
    name = fresh("database")
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    socket = quote(conninfo_to_dict(postgres)["host"], safe="")
    return f"postgresql://varserve@{socket}:5432/{name}"


@pytest.fixture(scope="session")
def client(server):
    with Client(server.address, api_key="") as connected:
        yield connected


@pytest.fixture(scope="session")
def frame(closes):
    """The stored closes, by Timestamp."""
    return closes.set_axis(pd.to_datetime(closes.index))


@pytest.fixture
def book(closes):
    return dict(zip(closes, (1_000_000, -400_000), strict=True))
