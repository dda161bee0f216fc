from types import SimpleNamespace

from service.context import Context
from service.database.engine import conninfo_of, open_engine
from service.database.migrate import migrate
from service.models.tables import Model
from service.routine.tasks import run_routine
from service.settings import Settings
from tests.service.holding import query


def test_a_rolling_restart_does_not_use_up_the_routine_s_attempts(database_url):
    engine = open_engine(conninfo_of(database_url))
    migrate(engine)
    context = Context(Settings(), engine)
    with context.transaction() as session:
        session.add(Model(name="m", spec={}, refit_every=1))
    stopping = SimpleNamespace(
        additional_context={"context": context},
        job=SimpleNamespace(attempts=2),
        should_abort=lambda: True,
    )
    run_routine(stopping)
    engine.dispose()
    waiting = "SELECT attempts FROM procrastinate_jobs WHERE task_name = 'run_routine'"
    assert query(database_url, waiting) == [0]
