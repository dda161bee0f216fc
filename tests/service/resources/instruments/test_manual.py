"""The examples of docs/reference/instruments.md, run as they are written."""

import re

import pytest

from tests.service.markets import stored_market
from tests.test_manual import blocks, needs_curl, run


@needs_curl
def test_the_option_book_and_the_bond_book(server, tmp_path):
    closes = stored_market(server.client).closes.rename_axis("date")
    files = {"index.csv": closes[["SPX", "VIX"]]}
    files["yields.csv"] = closes[["3M", "2Y", "10Y", "30Y"]].add_prefix("UST")
    for name, table in files.items():
        table.add_prefix("M").to_csv(tmp_path / name)
    # The service is shared, so the usual names stay free.
    script = re.sub(
        "SPX|VIX|UST|USD", r"M\g<0>", "".join(blocks("docs/reference/instruments.md", "sh"))
    )
    answers = run(script, server, tmp_path)
    options, risk, (bonds, _, stress) = answers[3]["positions"], answers[4], answers[-3:]
    deltas = [one["delta_per_point"] for one in options]
    assert abs(sum(deltas)) < 0.02 * abs(deltas[0])
    assert risk["results"][0]["var"] > 10_000
    dv01 = sum(one["dv01_per_bp"] for one in bonds["positions"])
    assert stress["shocks"][0]["pnl"] == pytest.approx(-100 * dv01, rel=0.1)


def test_the_library_example():
    shown = {}
    exec("".join(blocks("docs/reference/instruments.md", "python")), shown)
    assert shown["priced"].values == pytest.approx([2.1])
