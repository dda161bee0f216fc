"""Output for people. Text from users or the service is never markup or a terminal command."""

import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

FIGURE_NAMES = {
    "var": "VaR",
    "es": "ES",
    "var_standard_error": "VaR s.e.",
    "var_fraction": "VaR/NAV",
    "es_fraction": "ES/NAV",
    "relative_var": "Relative VaR",
    "var_ratio": "VaR ratio",
    "tracking_error": "Tracking error",
    "incremental_var": "Change in VaR",
    "incremental_es": "Change in ES",
}


def plain(text: object) -> str:
    """On one line, with control characters spelled out."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in str(text))


def say(text: str = "") -> None:
    print(plain(text))


def remark(text: str) -> None:
    print(plain(text), file=sys.stderr)


def money(amount: float | None) -> str:
    """A book of weights alone is worth 1, so small amounts keep more digits."""
    if amount is None:
        return ""
    return f"{amount:,.2f}" if abs(amount) >= 10 or not amount else f"{amount:#.4g}"


def figure(name: str, value: float | None) -> str:
    """One of `FIGURE_NAMES`."""
    share = name in ("var_fraction", "es_fraction", "tracking_error")
    return f"{value:.2%}" if share and value is not None else money(value)


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], *, left: Collection[int] = (0,)
) -> None:
    """Columns are aligned right, except those numbered in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(Text(plain(header)), justify="left" if number in left else "right")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    # Wider than any table: fitting one to a narrow terminal would cut digits off its numbers.
    console = Console(width=100_000)
    # Writing to a closed pipe, rich would exit by itself, and hide the status of a breach.
    with console.capture() as captured:
        console.print(table)
    print("", *map(str.rstrip, captured.get().splitlines()), sep="\n")


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only if that is a terminal."""
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(min(40, shutil.get_terminal_size().columns // 3)),
        progress.MofNCompleteColumn(),
        "forecasts",
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
