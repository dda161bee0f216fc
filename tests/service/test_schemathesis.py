"""Generated requests against the OpenAPI document: no 500, and answers match their schemas."""

import os
import subprocess
import sys

from service.sample_data import as_upload, sample_closes
from tests.service.calls import ok
from tests.service.servers import Server

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
]


def test_generated_requests_meet_the_document(database_url, tmp_path):
    with Server(database_url=database_url, log_level="warning") as server:
        ok(server.client.post("/v1/prices", json=as_upload(sample_closes().tail(400))))
        # The first request builds the document, which a busy machine cannot do in the tool's 10 s.
        ok(server.client.get("/openapi.json"))
        command = [
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis as run; run()"),
            *("run", f"{server.address}/openapi.json", "--checks", ",".join(CHECKS)),
            *("--phases", "examples,fuzzing", "--max-examples", "10", "--seed", "1"),
            # Retiring would turn most later requests away at the door.
            *("--exclude-method", "DELETE", "--generation-database", "none"),
            *("--suppress-health-check", "all", "--request-timeout", "120"),
        ]
        environment = os.environ | {"no_proxy": "*"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout[-6000:] + server.output[-3000:]
        assert "Traceback" not in server.output
        assert ok(server.client.get("/v1/portfolios"))["items"]
