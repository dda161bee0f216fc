"""Released presets keep their numbers.

`presets.json` holds what each preset gave in the release that introduced it. Run this file as a
program to add the presets that it lacks; an entry is never rewritten.
"""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import pytest

from tests.books import BOOK
from tests.reference import price_series, shipped_closes
from varcore import PRESETS, align, estimate, resolve_spec
from varcore.attribution import attribute

PINNED = Path(__file__).with_name("presets.json")
RELEASED = json.loads(PINNED.read_text())


def results_of(name):
    spec = resolve_spec(name)
    prices = align(price_series(shipped_closes()), calendar=spec.calendar, window=spec.max_returns)
    fit = estimate(spec, prices.returns(), exposures=BOOK, standard_errors=False)
    results = {}
    for horizon in (1, 10):
        forecast = fit.forecast(horizon)
        risk = forecast.losses(BOOK).risk(0.99)
        [parts] = attribute(forecast, BOOK, [0.99])
        results |= {f"{horizon}d var": risk.var, f"{horizon}d es": risk.es}
        for symbol, value in BOOK.items():
            results[f"{horizon}d var of {symbol}"] = value * parts.marginal_var[symbol]
            results[f"{horizon}d es of {symbol}"] = value * parts.marginal_es[symbol]
            results[f"{horizon}d {symbol} alone"] = parts.standalone_var[symbol]
    return results


def all_results(names):
    """Without numpy's AVX-512 routines, which not every processor has. Their rounding moves an
    optimiser's end enough to swap two simulated losses, and so a contribution's fifth digit."""
    with (
        patch.dict(os.environ, NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"),
        ProcessPoolExecutor(1, get_context("spawn")) as process,
    ):
        return dict(zip(names, process.map(results_of, names), strict=True))


@pytest.fixture(scope="module")
def results():
    return all_results(list(RELEASED))


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_preset_keeps_its_numbers(results, name):
    # Processors round differently, and an optimiser then stops a hair's breadth away.
    assert results[name] == pytest.approx(RELEASED[name], rel=1e-6)


def test_every_preset_is_pinned():
    assert set(PRESETS) == set(RELEASED)


if __name__ == "__main__":
    added = all_results([name for name in PRESETS if name not in RELEASED])
    PINNED.write_text(json.dumps(RELEASED | added, indent=1) + "\n")
