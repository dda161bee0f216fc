from types import SimpleNamespace

from service.platform.context import Context
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from service.platform.settings import Settings
from service.resources.models.tables import Model
from service.resources.routine.tasks import run_routine
from tests.service.locking import query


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
