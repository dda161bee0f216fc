"""Rerun the five papers' experiments, and print the published figures with ours in bold."""

import argparse
from collections.abc import Sequence

from benchmarks.validation import berger, fantazzini, raheim, xiao, xu_chen
from benchmarks.validation.runner import Runner, add_keep_option

PAPERS = {
    "xu-chen": xu_chen.rerun,
    "fantazzini": fantazzini.rerun,
    "xiao": xiao.rerun,
    "berger": berger.rerun,
    "raheim": raheim.rerun,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", choices=PAPERS, help="only this one")
    parser.add_argument("--paths", type=int, default=Runner.paths, help="for simulated models")
    parser.add_argument(
        "--refit-every", type=int, metavar="DAYS", help="for every rolling experiment"
    )
    add_keep_option(parser)
    options = parser.parse_args(arguments)
    for paper in [options.paper] if options.paper else PAPERS:
        PAPERS[paper](Runner(options.keep, options.paths, options.refit_every))


if __name__ == "__main__":
    main()
