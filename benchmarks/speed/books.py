"""Books that the service has never seen, of series that it has."""

import json
from collections.abc import Iterator
from itertools import count

import numpy as np

from benchmarks.speed.numerics_data import panel, untidy
from benchmarks.speed.rig import Caller, database, held, service
from benchmarks.speed.timing import Row, median_seconds, print_rows, within

_ROUNDS = 60


def main() -> None:
    print_rows(rows())


def rows() -> Iterator[Row]:
    closes = panel()
    with database() as conninfo, service(conninfo, workers=0) as (_, api):
        api.upload(closes)
        for spec, widths in (("default", {20: 1.5, 400: 2.5}), ("fhs", {20: 3, 400: 3})):
            api.call("POST", "/v1/var", {"positions": held(closes), "spec": spec})
            for width, allowed in widths.items():
                new, repeated = _new_and_repeated(api, spec, list(closes), width)
                work = f"`{spec}` on a new book of {width}"
                yield within(allowed, work, "a repeated book", new, repeated)
        yield _ten_days(api, list(closes))
        api.upload(ragged := untidy(closes))
        api.call("POST", "/v1/var", {"positions": held(ragged)})
        for width in (20, 400):
            new, repeated = _new_and_repeated(api, "default", list(ragged), width)
            work = f"`default` on a new book of {width}, a tenth of it young or with gaps"
            yield Row(work, "a repeated book", new, repeated, "", True)


def _new_and_repeated(api: Caller, spec: str, symbols: list[str], width: int) -> list[float]:
    rng = np.random.default_rng(width)
    books = (rng.choice(symbols, width, replace=False).tolist() for _ in range(_ROUNDS + 2))
    same, *new = [json.dumps({"positions": held(one), "spec": spec}).encode() for one in books]
    works = (lambda: api.post("/v1/var", new.pop())), (lambda: api.post("/v1/var", same))
    return median_seconds(*works, repeats=_ROUNDS)


def _ten_days(api: Caller, symbols: list[str]) -> Row:
    """Each request has a seed of its own, so none is answered from a cached forecast."""
    seeds = count(1)

    def ask(preset: str) -> None:
        spec = {"preset": preset, "seed": next(seeds)}
        api.call("POST", "/v1/var", {"positions": held(symbols), "spec": spec, "horizon_days": 10})

    ours, peer = median_seconds(lambda: ask("default"), lambda: ask("fhs"), repeats=3)
    return Row("Ten-day `default` VaR on 417", "`fhs`", ours, peer, "10x", 10 * ours <= peer)
