"""The pages on models say what the code does."""

import json
import re
from pathlib import Path

from varcore import PRESETS, resolve_spec
from varcore.models.adaptive.series import MAX_ASSETS
from varcore.models.registry import dependence_model
from varcore.spec.margins import MarginSpec

DOCS = Path(__file__).parents[3] / "docs"


def examples(page):
    blocks = re.findall(r"```json\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    return [json.loads(block) for block in blocks]


def limit_of(spec):
    if spec.dependence.kind == "portfolio":
        return "any"
    if spec.dependence.kind == "adaptive":
        return f"{MAX_ASSETS:,}"
    return f"{dependence_model(spec).max_assets(spec):,}"


def test_the_table_has_every_preset_with_its_limit_on_assets():
    section = (DOCS / "reference/models.md").read_text().split("## Presets")[1].split("\n## ")[0]
    listed = {}
    for names, limit in re.findall(r"^\| (`.*?) \|.* (\S+) \|$", section, re.MULTILINE):
        for before, choices, after in re.findall(r"`([\w-]+)(?:\{(.*?)\}([\w-]+))?`", names):
            listed |= {before + choice + after: limit for choice in choices.split(",")}
    assert listed == {name: limit_of(preset.spec) for name, preset in PRESETS.items()}


def test_the_examples_are_valid_specs():
    assert [resolve_spec(spec).window for spec in examples("reference/models.md")] == [
        500,
        1500,
        1000,
    ]
    assert [MarginSpec(**spec).mean.ar for spec in examples("method/margins.md")] == [(3,)]
