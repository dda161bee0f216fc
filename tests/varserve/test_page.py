"""The examples of docs/reference/client.md, run as they are written."""

import re
import shlex
import subprocess
import sys

from tests.service.servers import PATIENCE, ROOT, VARSERVE, clean_environment


def examples(language):
    page = (ROOT / "docs/reference/client.md").read_text()
    return "".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))


def test_the_examples_work(server, tmp_path):
    def run(*command):
        environment = clean_environment(url=server.address) | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    commands = f"""set -e
        python() {{ {shlex.quote(sys.executable)} "$@"; }}
        varserve() {{ {shlex.join(VARSERVE)} "$@"; }}
    """
    shell = run("bash", "-c", commands + examples("sh"))
    python = run(sys.executable, "-c", examples("python"))
    assert examples("text") in shell
    assert python.startswith("2018-12-31 18265.24")
    assert "422 invalid_request" in python
