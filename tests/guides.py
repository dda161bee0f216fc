"""Following the manual's guides as a reader does.

A `text` block shows lines that the `sh` block before it prints, with `...` for what is left out.
`python -m tests.guides [NAME ...]` brings their figures up to date. Then read the text around them.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

from tests.service.resources.events.test_webhooks import Receiver
from tests.service.servers import PATIENCE, ROOT, VARSERVE, Server, clean_environment

GUIDES = ROOT / "docs/guides"
# The firm's guide creates keys, so it comes last.
NAMES = sorted({page.stem for page in GUIDES.glob("*.md")} - {"start", "firm"})

_BLOCK = re.compile(r"```(sh|text)\n(.*?)```", re.DOTALL)
_NEXT = "-- next block --"
_PRELUDE = f"""set -eo pipefail; exec 2>&1
    curl() {{ command curl -sS --fail-with-body "$@"; echo; }}
    python() {{ {shlex.quote(sys.executable)} "$@"; }}
    varserve() {{ {shlex.join(VARSERVE)} "$@"; }}
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(scripts, server, directory):
    """In one shell. Returns the lines that each script prints."""
    script = f"echo {_NEXT}\n".join(scripts).replace("localhost:8000", server.address)
    settings = {"no_proxy": "*", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-c", _PRELUDE + script],
        cwd=directory,
        env=clean_environment(url=server.address) | settings,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stdout
    return [part.splitlines() for part in done.stdout.split(f"{_NEXT}\n")]


def follow(name, server, receiver=None):
    """Returns each `text` block, with the lines that were printed in its place."""
    scripts, shown = [], defaultdict(str)
    for language, body in _BLOCK.findall((GUIDES / f"{name}.md").read_text()):
        if language == "text":
            shown[len(scripts) - 1] += body
        elif "varserve serve" not in body:
            scripts.append(re.sub(r"http://\S+/alerts", lambda _: receiver.url, body))
    printed = run(scripts, server, server.data_dir().parent)
    return [(shown[place], lines) for place, lines in enumerate(printed)]


def as_printed(shown, printed):
    """`shown`, with the figures of the printed lines that have the same words."""

    def words(line):
        return re.findall(r"[A-Za-z]+|─(?!─)", line)

    found, remaining = [], iter(printed)
    for line in shown.splitlines():
        if line != "...":
            width = len(line) - len(" ...") if line.endswith(" ...") else None
            lines = (f"{one[:width]} ..." if width else one.rstrip() for one in remaining)
            same = next((one for one in lines if words(one) == words(line)), None)
            assert same is not None, "\n".join([f"{line!r} is not printed in:", *printed])
            line = same
        found.append(line)
    return "".join(f"{line}\n" for line in found)


@contextmanager
def practice_service(directory):
    with Server("--data-dir", directory / "data", webhook_hosts="127.0.0.1") as server:
        follow("start", server)
        yield server


def _refresh(names):
    with (
        tempfile.TemporaryDirectory() as directory,
        practice_service(Path(directory)) as server,
        Receiver() as receiver,
    ):
        for name in names:
            page = GUIDES / f"{name}.md"
            for shown, printed in follow(name, server, receiver):
                page.write_text(page.read_text().replace(shown, as_printed(shown, printed)))


if __name__ == "__main__":
    _refresh(sys.argv[1:] or (*NAMES, "firm"))
