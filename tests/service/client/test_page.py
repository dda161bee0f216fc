"""The examples of docs/client.md, run as they are written, on a service that needs a key."""

import re
import shlex
import subprocess
import sys

from tests.service.servers import PATIENCE, ROOT, VARSERVE, Server, clean_environment


def examples(language):
    page = (ROOT / "docs" / "client.md").read_text()
    return "".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))


def test_the_examples_work(tmp_path):
    def run(*command, **settings):
        environment = clean_environment(**settings) | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    commands = f"""set -e
        python() {{ {shlex.quote(sys.executable)} "$@"; }}
        varserve() {{ {shlex.join(VARSERVE)} "$@"; }}
    """
    with Server("--data-dir", data := tmp_path / "data") as server:
        key = run(*VARSERVE, "keys", "create", "me", "--scope", "write", "--data-dir", data)
        settings = {"url": server.address, "api_key": key}
        shell = run("bash", "-c", commands + examples("sh"), **settings)
        python = run(sys.executable, "-c", examples("python"), **settings)
    assert examples("text") in shell
    assert python.startswith("2018-12-31 18265.24")
    assert "422 invalid_request" in python
