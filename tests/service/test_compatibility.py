"""What a release offered and stored keeps working."""

import json

import pytest

from tests.service.calls import ask, ok
from tests.service.released.write import DESK_KEY, KEY
from tests.service.servers import PATIENCE, ROOT, Process, Server

RELEASED = ROOT / "tests/service/released"
# Filtering stored parameters repeats to rounding, which differs between processors.
ROUNDING = 1e-7


def test_the_committed_openapi_document_is_up_to_date(api):
    committed = json.loads((ROOT / "docs/openapi.json").read_text())
    assert ok(api.get("/openapi.json")) == committed, "run `make openapi`, and review the change"


def assert_still_says(then, now, place):
    """A later release may add fields and warnings, and reword its sentences.

    Its routine looks at every enrolment once more, so they are `pending` until a worker runs.
    """
    if isinstance(then, dict):
        for name in then.keys() - {"warnings", "reason", "method", "recommendation", "pending"}:
            assert_still_says(then[name], now[name], f"{place}.{name}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(then, now, strict=True)):
            assert_still_says(*pair, f"{place}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=ROUNDING) if isinstance(then, float) else then), (
            place
        )


def assert_replays(api, path):
    assert ok(api.post(f"{path}/replay"))["largest_relative_difference"] < ROUNDING, path


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASED.glob("format-?.zip")))
def test_a_released_database_migrates_and_gives_the_same_answers(name, database_url):
    said = json.loads((RELEASED / f"{name}.json").read_text())
    with Process("restore", RELEASED / f"{name}.zip", database_url=database_url) as restoring:
        assert restoring.process.wait(PATIENCE) == 0, restoring.output
    with Server(workers=0, database_url=database_url) as server:
        api = server.client
        api.headers["Authorization"] = f"Bearer {KEY}"
        for path, answer in said["read"].items():
            assert_still_says(answer, ok(api.get(path)), path)
            if path.startswith("/v1/var/"):
                assert_replays(api, path)
        for number, (request, answer) in enumerate(said["asked"]):
            assert_still_says(answer["results"], ask(api, **request)["results"], answer["model"])
            assert_replays(api, f"/v1/var/{answer['id']}")
            repeat = api.post("/v1/var", json=request, headers={"Idempotency-Key": str(number)})
            assert ok(repeat) == answer
        if "desk" in said:  # The first format had no desks' keys.
            api.headers["Authorization"] = f"Bearer {DESK_KEY}"
            assert [one["name"] for one in ok(api.get("/v1/portfolios"))["items"]] == said["desk"]
