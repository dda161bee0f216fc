"""The manual's examples, run as they are written."""

import ast
import importlib
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from service.sample_data import as_upload, sample_closes
from tests.service.calls import ok
from tests.service.servers import ROOT, Server


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(script, server, directory):
    script = script.replace("localhost:8000", server.address)
    strict = 'set -eo pipefail; curl() { command curl -sS --fail-with-body "$@"; echo; }\n'
    done = subprocess.run(
        ["bash", "-c", strict + script],
        cwd=directory,
        env=os.environ | {"no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")


@pytest.fixture
def service(tmp_path):
    """An empty service, and the `prices.csv` that the README describes."""
    closes = sample_closes().iloc[-300:, :2].set_axis(["AAA", "BBB"], axis=1)
    closes.index = pd.bdate_range(end="2024-06-28", periods=300, name="date")
    (closes / closes.iloc[-1] * [101, 54]).to_csv(tmp_path / "prices.csv")
    with Server("--data-dir", tmp_path / "data") as server:
        yield server


@needs_curl
def test_the_daily_cycle_works(service, tmp_path):
    script = "".join(blocks("docs/guides/daily-cycle.md", "sh"))
    *_, forecasts, pnl, check, backtest = run(script, service, tmp_path)
    assert forecasts["items"][0]["as_of"] == "2024-07-01"
    assert [one["as_of"] for one in pnl["days"][0]["forecasts"]] == ["2024-06-28"] * 2
    assert check["results"][0]["incremental_var"] > 0
    assert backtest["results"][0]["report"]["observations"] == 1


@needs_curl
def test_the_guide_to_real_books_works(service, tmp_path):
    answers = run("".join(blocks("docs/reference/market-data.md", "sh")), service, tmp_path)
    assert answers[2]["coverage"]["series"][0]["proxy"] == "AAA"
    assert answers[-2]["items"] == [answers[-1]]


@needs_curl
def test_the_readme_s_requests_work(service, tmp_path):
    first, *own = [block for block in blocks("README.md", "sh") if "curl" in block]
    ok(service.client.post("/v1/prices", json=as_upload(sample_closes())))
    (answer,) = run(first, service, tmp_path)
    *_, backtest = run("".join(own), service, tmp_path)
    shown = json.loads(blocks("README.md", "json")[0])
    assert answer["as_of"] == shown["as_of"]
    for name, figure in shown["results"][0].items():
        assert round(answer["results"][0][name], 2) == figure
    assert backtest["results"][0]["report"]["observations"] == 1


def test_the_library_s_examples_run_and_agree(capsys):
    shown = {}
    exec("".join(blocks("docs/reference/library.md", "python")), shown)
    one_day, _, _, contributions, zone, advice = capsys.readouterr().out.splitlines()
    var = float(re.search(r"var=([\d.]+)", one_day)[1])
    assert sum(ast.literal_eval(contributions).values()) == pytest.approx(var)
    assert zone in ("green", "amber", "red")
    assert "hs" in advice
    assert len(shown["days"]["fhs"]) == 502


def test_the_promised_names_are_the_exported_ones():
    rows = re.findall(
        r"^\| `(varcore\S*)` \| (.*) \|", (ROOT / "docs/reference/library.md").read_text(), re.M
    )
    assert len(rows) == 4
    for module, names in rows:
        assert re.findall(r"\w+", names) == importlib.import_module(module).__all__


def test_every_link_between_pages_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_every_warning_code_is_in_the_manual():
    manual = "".join(page.read_text() for page in ROOT.glob("docs/**/*.md"))
    source = "".join(
        path.read_text() for name in ("service", "varcore") for path in (ROOT / name).rglob("*.py")
    )
    codes = set(re.findall(r'[Nn]otice\(\s*"(\w+)"', source))
    assert len(codes) > 50
    assert not {code for code in codes if f"`{code}`" not in manual}
