"""Simulated p-values, for tests whose limiting distribution is a poor guide with few exceptions."""

from itertools import product

import numpy as np
from scipy import sparse

from varcore.backtesting.days import IntArray
from varcore.backtesting.report import HypothesisTest
from varcore.numerics.arrays import FloatArray

# Reports are polled, so one test simulates about this many exceptions in all.
_EXCEPTIONS_PER_TEST = 60_000


def generator() -> np.random.Generator:
    """Always the same stream: the same days get the same report."""
    return np.random.default_rng(0)


def replications(exceptions: float) -> int:
    """From 199 to 999, and one short of a hundred, which makes a 5% test exact."""
    return 100 * int(np.clip(_EXCEPTIONS_PER_TEST / max(exceptions, 1) / 100, 2, 10)) - 1


def ranked_among(statistics: FloatArray) -> HypothesisTest:
    """The upper-tail test of the first statistic, the observed one, among simulated others."""
    observed = statistics[0]
    # Ties are common, and rounding must not break them.
    as_extreme = statistics >= observed - 1e-9 * (1 + abs(observed))
    return HypothesisTest.of(observed, as_extreme.mean())


def with_correct_models(observed: FloatArray, tail: float, *, uniform: bool) -> sparse.csr_array:
    """`observed`, of shape (n_days,), above one row for each history of a correct model.

    Those are zero except on a random `tail` of days, where they are one or, if asked, `uniform`.
    """
    rng, days = generator(), len(observed)
    rows = replications(days * tail)
    size = rows * days
    # Geometric waits, ten standard deviations more of them than it takes to fill every row.
    waits = rng.geometric(tail, int(size * tail + 10 * (size * tail) ** 0.5 + 10))
    cells = np.cumsum(np.minimum(waits, size + 1)) - 1
    cells = cells[cells < size]
    values = rng.random(len(cells)) if uniform else np.ones(len(cells))
    simulated = sparse.csr_array((values, np.divmod(cells, days)), shape=(rows, days))
    return sparse.vstack([sparse.csr_array(observed[None, :]), simulated], format="csr")


def row_products(blocks: list[sparse.csr_array]) -> FloatArray:
    """Inner products between the blocks, row by row: shape (n_rows, n_blocks, n_blocks)."""
    products = np.empty((blocks[0].shape[0], len(blocks), len(blocks)))
    for i, j in product(range(len(blocks)), repeat=2):
        products[:, i, j] = products[:, j, i] if j < i else (blocks[i] * blocks[j]).sum(axis=1)
    return products


def with_shuffles(positions: IntArray, days: int) -> IntArray:
    """`positions` above rows of as many sorted days, drawn at random."""
    rng, count = generator(), len(positions)
    # Flat Dirichlet shares make every split of the quiet days among the gaps equally likely.
    shares = rng.dirichlet(np.ones(count + 1), replications(count))
    gaps = rng.multinomial(days - count, shares)[:, :-1]
    return np.vstack([positions, np.cumsum(gaps + 1, axis=1) - 1])
