"""`python -m benchmarks.soak [--kills N]`. It exits with 1 if anything was lost or done twice.

SIGTERM ends the killing early, and what was written is still checked.
"""

import argparse
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import httpx

from benchmarks.soak import jobs, writes
from benchmarks.soak.site import Site
from service.platform.processes.environment import prepare_process
from tests.service.calls import upload
from tests.service.servers import PATIENCE

WRITERS = (
    *(writes.Prices, writes.Terms, writes.Positions, writes.Fills, writes.RivalFills),
    *(writes.Pnl, writes.Limits, writes.Batches, writes.Definitions),
    *(jobs.Fits, jobs.Backtests, jobs.Routine, jobs.EventReader),
)
_VICTIMS = (["API"], ["API"], ["API", "worker"], ["worker"], ["Postgres"], ["worker", "Postgres"])


def strike(site, writers, kills):
    """In each round the writers all send at once, and the kill comes after some of the answers."""
    rng, struck, enough = random.Random(0), Counter(), threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: enough.set())
    with ThreadPoolExecutor(len(writers)) as pool:
        while struck.total() < kills and not enough.is_set():
            due = [one for one in writers if rng.randrange(one.every) == 0]
            answered = as_completed(
                [pool.submit(one.send_next) for one in rng.sample(due, len(due))]
            )
            for sent in islice(answered, rng.randrange(1, len(due) - 1)):
                sent.result()
            for kind in rng.choice(_VICTIMS)[: kills - struck.total()]:
                site.kill(kind, rng)
                struck[kind] += 1
                if struck.total() % 50 == 0:
                    print(f"{time.strftime('%X')} {struck.total()} kills", file=sys.stderr)
            for sent in answered:
                sent.result()
            site.await_ready()
    return struck


def faults_of(checker, api):
    name = type(checker).__name__
    try:
        yield from (f"{name}: {fault}" for fault in checker.check(api))
    except Exception as error:  # The other checks are still wanted.
        yield f"{name} could not be checked: {error!r}"


def soak(home, kills):
    """Prints its report, and returns the faults."""
    with ExitStack() as stack:
        receiver = stack.enter_context(jobs.Webhook())
        site = Site(stack, home, webhook_hosts="127.0.0.1")
        api = httpx.Client(base_url=site.addresses[0], timeout=PATIENCE, trust_env=False)
        upload(stack.enter_context(api), writes.CLOSES)
        writers = [kind(site.addresses) for kind in WRITERS]
        for one in (receiver, *writers):
            one.prepare(api)
        started = time.monotonic()
        struck = strike(site, writers, kills)
        minutes = (time.monotonic() - started) / 60
        faults = [fault for one in (*writers, receiver) for fault in faults_of(one, api)]
    log = site.log.read_text().splitlines()
    faults += [
        f"logged: {line[-3000:]}"
        for line in log
        if '"logger": "service' in line and "Traceback" in line
    ][:5]

    print(f"{struck.total()} kills in {minutes:.0f} minutes: {dict(struck)}")
    for one in writers:
        print(f"{one.name:12} {len(one.answers):7} answers  {dict(one.counts)}")
    print(f"In all: {dict(sum((one.counts for one in writers), Counter()))}")
    print(f"Jobs taken over from a lost worker: {sum('lost its worker' in line for line in log)}")
    print(f"Webhooks: {len(set(receiver.received))} events in {len(receiver.received)} deliveries")
    return faults


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="a new directory for data and logs"
    )
    arguments = parser.parse_args()
    prepare_process()
    with tempfile.TemporaryDirectory(prefix="varserve-soak-") as scratch:
        faults = soak(arguments.keep or Path(scratch), arguments.kills)
    print("\n".join(faults) or "Nothing was lost, and nothing was done twice.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
