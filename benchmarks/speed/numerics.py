"""Fits and simulation beside their peers, in one process and without the service.

Ours go through `varcore.estimate`, on returns in fractions and without standard errors. The peers
get returns in percent, which they need, and are asked for no standard errors either.
"""

from collections.abc import Iterator

from benchmarks.speed import numerics_copula, numerics_joint, numerics_margins, numerics_richer
from benchmarks.speed.timing import Row, print_rows


def rows(repeats: int = 7) -> Iterator[Row]:
    yield from numerics_margins.rows(repeats)
    yield from numerics_joint.rows(repeats)
    yield from numerics_copula.rows(repeats)
    yield from numerics_richer.rows(repeats)


def main() -> None:
    print_rows(rows())
