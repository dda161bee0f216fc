"""Work that a release left unfinished ends as that release would have ended it."""

import json

from tests.service.calls import every_item
from tests.service.locking import query
from tests.service.released.write_unfinished import outcome
from tests.service.servers import PATIENCE, Process, Server
from tests.service.test_compatibility import RELEASED, assert_replays, assert_still_says


def test_jobs_and_enrolments_of_the_first_format_carry_on(database_url):
    said = json.loads((RELEASED / "format-1-unfinished.json").read_text())
    backup = RELEASED / "format-1-unfinished.zip"
    with Process("restore", backup, database_url=database_url) as restoring:
        assert restoring.process.wait(PATIENCE) == 0, restoring.output
    waiting = query(database_url, "SELECT task_name FROM procrastinate_jobs")
    assert set(waiting) == {"run_backtest_chunk", "fit_model", "run_routine"}
    assert sorted(query(database_url, "SELECT done FROM backtest_chunks")) == [False, True]
    with Server(database_url=database_url) as server:
        assert_still_says(said["outcome"], outcome(server.client, said["jobs"]), "outcome")
        # Among them are the release's own under `default`, which was another model then.
        for forecast in every_item(server.client, "/v1/portfolios/desk/forecasts"):
            assert_replays(server.client, f"/v1/var/{forecast['id']}")
    assert "Traceback" not in server.output
