"""Cores, connections, and requests that pass the database's own limits."""

import math

import pytest
from sqlalchemy import column, literal, select
from sqlalchemy.orm import Session

from service import serve
from service.platform.database.capacity import connections_needed, workers_that_fit
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.processes.environment import cpu_quota
from service.platform.web.problems import problem_of
from service.resources.prices.terms import Terms, record_terms, terms_of

V1 = {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pod/app", {"pod/cpu.max": "200000 100000", "pod/app/cpu.max": "800000 100000"}, 2),
        (
            "4:cpu,cpuacct:/docker/1\n3:cpuset:/",
            V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n"},
            0.5,
        ),
        ("4:cpu,cpuacct:/", V1 | {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_a_container_s_quota_is_read_from_its_control_groups(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


@pytest.fixture
def engine(database_url):
    yield (opened := open_engine(conninfo_of(database_url)))
    opened.dispose()


def test_a_large_machine_starts_only_the_workers_that_its_database_has_room_for(
    engine, monkeypatch, caplog
):
    monkeypatch.setattr(serve, "core_count", lambda: 64)
    workers = serve._fit_workers(engine, 1, None)
    assert connections_needed(1, workers) <= 100 < connections_needed(1, workers + 1)
    assert "max_connections" in caplog.text
    assert serve._fit_workers(engine, 1, 64) == 64
    assert workers_that_fit(connections_needed(3, 64), 3) == 64


@pytest.mark.parametrize(
    "statement",
    [select(literal(1).in_(range(2**16))), select(*[column("1", is_literal=True)] * 2000)],
    ids=["parameters", "columns"],
)
def test_a_limit_of_the_database_is_no_outage(engine, statement):
    with engine.connect() as connection, pytest.raises(Exception, match=r"65535|1664") as raised:
        connection.execute(statement)
    assert problem_of(raised.value).code == "too_large"


def test_an_upload_can_look_up_more_series_than_a_statement_has_parameters(engine):
    migrate(engine)
    with Session(engine) as session:
        record_terms(session, known := {"S7": Terms(currency="USD")}, revision=1)
        assert terms_of(session, [f"S{number}" for number in range(2**16)]) == known
