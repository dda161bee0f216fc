"""`varserve backtest` and `varserve report`."""

import argparse
from typing import TYPE_CHECKING, Any

from service.cli.books import (
    add_confidence,
    add_horizon,
    add_positions,
    given_book,
    refit_interval,
    spec,
)
from service.cli.common import Commands
from service.cli.display import level, money, progress_bar, remark, say, show_table
from service.cli.remote import add_remote, deliver, warn

if TYPE_CHECKING:
    from varserve import BacktestAnswer, Client


def add_commands(commands: Commands) -> None:
    usage = "(SYMBOL=AMOUNT ... | --file FILE | --portfolio NAME) [options]"
    parser = add_remote(commands, "backtest", _run, "replay history under several models", usage)
    add_positions(parser, or_stored=True)
    parser.add_argument(
        "--spec",
        type=spec,
        action="append",
        help="a preset such as hs, fhs or dcc-t, or JSON; repeat it to compare models",
    )
    add_confidence(parser)
    add_horizon(parser)
    parser.add_argument("--start", metavar="DATE", help="the first P&L date")
    parser.add_argument("--end", metavar="DATE", help="the last P&L date")
    parser.add_argument(
        "--refit-every",
        type=refit_interval,
        default=1,
        metavar="N",
        help="days between estimates, or never (default: 1)",
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="stop waiting then; the job goes on"
    )

    usage = "(--portfolio NAME | --backtest ID) [options]"
    summary = "show a running backtest, or an earlier historical one"
    report = add_remote(commands, "report", _report, summary, usage)
    which = report.add_mutually_exclusive_group(required=True)
    which.add_argument("--portfolio", metavar="NAME", help="judge its forecasts by its P&L")
    which.add_argument("--backtest", metavar="ID", help="wait for it, if it is still running")
    report.add_argument("--model", metavar="LABEL", help="with --portfolio: only this model")
    report.add_argument("--window", type=int, metavar="N", help="with --portfolio: the last N days")
    report.add_argument(
        "--pnl",
        choices=("actual", "hypothetical"),
        help="with --portfolio (default: actual, if any has been sent)",
    )


def _run(client: "Client", arguments: argparse.Namespace) -> None:
    from varserve import ClientError

    started = client.backtest(
        **given_book(arguments),
        specs=arguments.spec or "default",
        confidence=arguments.confidence,
        start=arguments.start,
        end=arguments.end,
        refit_every=arguments.refit_every,
        horizon_days=arguments.horizon_days,
        time_decay=arguments.time_decay,
        wait=False,
    )
    try:
        finished = _wait(client, started["id"], arguments.timeout)
    except KeyboardInterrupt:
        client.cancel_backtest(started["id"])
        remark(f"Cancelled backtest {started['id']}.")
        raise
    except ClientError:
        # A later `report` cannot know what was assumed in reading a file of positions.
        warn(started, arguments)
        raise
    deliver(finished, arguments, _show_historical)


def _wait(client: "Client", id: str, timeout: float | None) -> "BacktestAnswer":
    from varserve import ClientError, JobTimeoutError, UnreachableError

    try:
        with progress_bar() as progress:
            return client.wait_for_backtest(id, progress=progress, timeout=timeout)
    except (JobTimeoutError, UnreachableError) as error:
        raise ClientError(f"{error}: see it with varserve report --backtest {id}") from error


def _report(client: "Client", arguments: argparse.Namespace) -> None:
    if arguments.backtest is None:
        answer = client.running_backtest(
            arguments.portfolio, model=arguments.model, window=arguments.window, pnl=arguments.pnl
        )
        deliver(answer, arguments, _show_running)
    elif arguments.model is not None or arguments.window is not None or arguments.pnl:
        arguments.misuse("--pnl, --model and --window apply only to a --portfolio")
    else:
        deliver(_wait(client, arguments.backtest, None), arguments, _show_historical)


def _show_historical(answer: Any) -> None:
    say(f"Backtest {answer['id']}, from {answer['start']} to {answer['end']}")
    _show_reports(answer["results"])
    if comparison := answer["comparison"]:
        say(comparison["recommendation"])


def _show_running(answer: Any) -> None:
    if not any(one["report"]["observations"] for one in answer["results"]):
        say("No day has both a forecast and its P&L yet: see varserve var and varserve pnl.")
        return
    if answer["hypothetical"]:
        say("Judged on hypothetical P&L.")
    for one in answer["results"]:
        if one["report"]["observations"]:
            say(
                f"{one['label']}: from {one['start']} to {one['end']}; days backfilled: "
                f"{one['backfilled_days']}, provisional: {one['provisional_days']}"
            )
    _show_reports(answer["results"])


def _show_reports(results: Any) -> None:
    rows = [
        (
            result["label"],
            level(one["confidence"]),
            one["observations"],
            one["exceptions"],
            f"{one['expected']:.1f}",
            one["traffic_light"]["zone"],
            _p_value(one["tests"]["kupiec"]),
            _p_value(one["tests"]["conditional_coverage"]),
            money(one["losses"]["pinball"]),
        )
        for result in results
        for one in result["report"]["levels"]
    ]
    counts = ("Model", "Level", "Days", "Exceptions", "Expected", "Zone")
    show_table((*counts, "Kupiec", "Cond.", "Pinball"), rows, left=(0, 5))
    say()
    say("Zones cover all the days. Kupiec and Cond. (conditional coverage) are p-values,")
    say("* if rejected at 5%. A lower pinball is better.")


def _p_value(test: Any) -> str:
    if test["p_value"] is None:
        return "n/a"
    return f"{'*' if test['reject'] else ''}{test['p_value']:.3f}"
