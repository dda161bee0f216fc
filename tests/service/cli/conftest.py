import json
import sys
from dataclasses import dataclass

import pytest

from service.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def varserve(server, monkeypatch, capsys):
    """Runs a command in this process, which spares each one the import of pandas."""
    monkeypatch.setenv("VARSERVE_URL", server.address)
    monkeypatch.delenv("VARSERVE_API_KEY", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["varserve", *map(str, arguments)])
        try:
            main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        if isinstance(status, str):  # As the interpreter does.
            print(status, file=sys.stderr)
            status = 1
        return Outcome(status, *capsys.readouterr())

    def shown(*arguments):
        """The output of a command that must succeed."""
        outcome = run(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome.out

    run.shown, run.json = shown, lambda *arguments: json.loads(shown(*arguments, "--json"))
    return run
