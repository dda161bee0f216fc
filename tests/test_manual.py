"""The manual's examples, run as they are written."""

import ast
import importlib
import json
import re
import shutil

import pandas as pd
import pytest

from service.sample_data import as_upload, sample_closes
from tests.guides import NAMES, as_printed, blocks, follow, practice_service, run
from tests.service.calls import ok
from tests.service.resources.events.test_webhooks import Receiver
from tests.service.servers import ROOT, Server, until

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]

needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")


@pytest.fixture(scope="module")
def practice(tmp_path_factory):
    with practice_service(tmp_path_factory.mktemp("guides")) as server:
        yield server


def check_what_is_shown(steps):
    assert any(shown for shown, _ in steps)
    for shown, printed in steps:
        assert shown == as_printed(shown, printed), "`python -m tests.guides` renews the figures"


@pytest.mark.parametrize("name", [name for name in NAMES if name != "daily-cycle"])
def test_a_guide_prints_what_it_shows(practice, name):
    check_what_is_shown(follow(name, practice))


@needs_curl
def test_the_daily_cycle_works(practice):
    answers = [json.loads(line) for _, lines in follow("daily-cycle", practice) for line in lines]
    *_, forecasts, pnl, check, backtest = answers
    assert forecasts["items"][0]["as_of"] == "2018-12-31"
    assert [one["as_of"] for one in pnl["days"][0]["forecasts"]] == ["2018-12-28"] * 2
    assert check["results"][0]["incremental_var"] > 0
    assert backtest["results"][0]["report"]["observations"] == 1


@needs_curl
def test_the_firm_s_guide_prints_what_it_shows_and_sends_its_alert(tmp_path):
    with practice_service(tmp_path) as server, Receiver() as receiver:
        check_what_is_shown(follow("firm", server, receiver))
        alerts = until(lambda: receiver.about("firm"), "the alert")
    assert (alerts[0]["type"], alerts[0]["data"]["horizon_days"]) == ("limit.breached", 20)


@needs_curl
def test_the_readme_s_requests_work(tmp_path):
    closes = sample_closes().iloc[-300:, :2].set_axis(["AAA", "BBB"], axis=1)
    closes.index = pd.bdate_range(end="2024-06-28", periods=300, name="date")
    (closes / closes.iloc[-1] * [101, 54]).to_csv(tmp_path / "prices.csv")
    requests = [block for block in blocks("README.md", "sh") if "curl" in block]
    with Server("--data-dir", tmp_path / "data") as server:
        ok(server.client.post("/v1/prices", json=as_upload(sample_closes())))
        first, *_, last = run(requests, server, tmp_path)
    answer, backtest = json.loads(first[0]), json.loads(last[-1])
    shown = json.loads(blocks("README.md", "json")[0])
    assert answer["as_of"] == shown["as_of"]
    for name, figure in shown["results"][0].items():
        assert round(answer["results"][0][name], 2) == figure
    assert backtest["results"][0]["report"]["observations"] == 1


def test_the_library_s_examples_run_and_agree(capsys):
    shown = {}
    exec("".join(blocks("docs/reference/library.md", "python")), shown)
    one_day, _, _, contributions, zone, advice, *_ = capsys.readouterr().out.splitlines()
    var = float(re.search(r"var=([\d.]+)", one_day)[1])
    assert sum(ast.literal_eval(contributions).values()) == pytest.approx(var)
    assert zone in ("green", "amber", "red")
    assert "hs" in advice
    assert len(shown["days"]["fhs"]) == 502
    assert shown["priced"].values == pytest.approx([2.1])


def test_the_example_of_inference_runs():
    shown = {}
    exec("".join(blocks("docs/method/inference.md", "python")), shown)
    assert shown["likelihood_ratio"](shown["small"], shown["large"]).p_value < 0.05


def test_the_promised_names_are_the_exported_ones():
    rows = re.findall(
        r"^\| `(varcore\S*)` \| (.*) \|", (ROOT / "docs/reference/library.md").read_text(), re.M
    )
    assert len(rows) == 6
    for module, names in rows:
        assert re.findall(r"\w+", names) == importlib.import_module(module).__all__


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings}


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name} links to {path}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\]\((docs/[^)#]+)", PAGES[0].read_text()))
    assert not {str(page.relative_to(ROOT)) for page in PAGES[1:]} - linked


def test_every_warning_code_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    source = "".join(
        path.read_text() for name in ("service", "varcore") for path in (ROOT / name).rglob("*.py")
    )
    codes = set(re.findall(r'[Nn]otice\(\s*"(\w+)"', source))
    assert len(codes) > 50
    assert not {code for code in codes if f"`{code}`" not in manual}
