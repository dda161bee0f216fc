"""Fits of the richer presets: beside multiarch where it has the model, or else beside `dcc-t`."""

from collections.abc import Iterator
from functools import partial

import multiarch
import numpy as np

from benchmarks.speed.numerics_data import stocks
from benchmarks.speed.timing import Row, median_seconds, print_rows
from varcore import Returns, estimate
from varcore.numerics.arrays import FloatArray

_fit = partial(estimate, standard_errors=False)


def rows(repeats: int, width: int = 20, widest: int = 2000) -> Iterator[Row]:
    returns = stocks(width, 1000)
    size = f"fit, {width} assets, 1,000 returns"
    for tails in ("normal", "t"):
        peer = partial(_multiarch, 100 * returns.values, tails)
        ours, theirs = median_seconds(
            partial(_fit, f"adcc-{tails}", returns), peer, repeats=repeats
        )
        yield Row(f"`adcc-{tails}` {size}", "multiarch", ours, theirs, "1x", ours <= theirs)
    for preset in ("dcc-skewt", "copula-t-factor", "copula-t-sv"):
        works = (partial(_fit, name, returns) for name in (preset, "dcc-t"))
        ours, theirs = median_seconds(*works, repeats=repeats)
        yield Row(f"`{preset}` {size}", "`dcc-t`", ours, theirs, "0.2x", ours <= 5 * theirs)
    works = (partial(_fit, "copula-t-factor", _simulated(n)) for n in (widest, widest // 4))
    wide, quarter = median_seconds(*works, repeats=min(repeats, 3), warm_up=False)
    work, peer_name = f"`copula-t-factor` fit, {widest:,} assets", "4 fits of a quarter of them"
    yield Row(work, peer_name, wide, 4 * quarter, "0.8x", 0.8 * wide <= 4 * quarter)


def _multiarch(percent: FloatArray, tails: str) -> object:
    return multiarch.DCC(percent, "adcc", "gjr", dist=tails).fit(se=None)


def _simulated(width: int) -> Returns:
    """Fat-tailed stocks in ten sectors of one market, whose volatility comes in waves."""
    rng = np.random.default_rng(0)
    common, own = rng.standard_t(6, (1000, 11)), rng.standard_t(6, (1000, width))
    waves = np.exp(0.5 * np.sin(np.arange(1000) / 25))[:, None]
    values = 0.007 * waves * (common[:, :1] + 0.5 * common[:, 1 + np.arange(width) % 10] + own)
    return Returns(tuple(f"S{i:04}" for i in range(width)), values)


if __name__ == "__main__":
    print_rows(rows(7))
