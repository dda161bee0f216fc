"""Writes that leave work to the workers."""

import json

import numpy as np
import pandas as pd
from httpx import Headers

from benchmarks.soak.sending import Writer, differences
from benchmarks.soak.writes import CLOSES, POSITIONS, forecast_faults
from service.platform.jobs.queue import GAVE_UP, UNFINISHED
from tests.service.calls import (
    ask,
    every_item,
    finished,
    fit_model,
    ok,
    put_portfolio,
    series,
    upload,
)
from tests.service.resources.events.test_webhooks import Receiver
from tests.service.servers import until


class _Jobs(Writer):
    """Each job ends once, as an undisturbed one does, unless it is struck three times."""

    every = 10
    listing: str
    result: str

    def check(self, api):
        def ended():
            jobs = every_item(api, self.listing)
            return all(one["status"] not in UNFINISHED for one in jobs) and jobs

        ids = [self.undisturbed["id"], *(answer["id"] for answer in self.answers)]
        yield from differences("jobs", [one["id"] for one in until(ended, "the jobs")], ids)
        told = [one["data"]["id"] for one in every_item(api, "/v1/events", type="job.finished")]
        yield from differences("events", [one for one in told if one in ids], ids)
        for number in ids[1:]:
            job = ok(api.get(f"{self.listing}/{number}"))
            gave_up = job["status"] == "failed" and GAVE_UP in job["error"]
            self.counts["jobs given up" if gave_up else "jobs done"] += 1
            if not gave_up and job[self.result] != self.undisturbed[self.result]:
                yield f"job {number} ended otherwise: {job['error']}"


class Fits(_Jobs):
    listing, result = "/v1/models/fitted/fits", "margins"

    def prepare(self, api):
        fit_model(api, name="fitted", spec="garch-normal", symbols=list(CLOSES))
        (first,) = every_item(api, self.listing)
        self.undisturbed = ok(api.get(f"{self.listing}/{first['id']}"))

    def request(self, n):
        return "POST", self.listing, {}


class Backtests(_Jobs):
    listing, result = "/v1/backtests", "results"

    def prepare(self, api):
        self.undisturbed = finished(api, api.post(self.listing, json=self.request(0)[2]))

    def request(self, n):
        job = {"positions": POSITIONS, "specs": ["hs", "fhs"], "start": CLOSES.index[-20]}
        return "POST", self.listing, job


class Routine(Writer):
    """A daily feed to an enrolled portfolio, which is owed one forecast for each day."""

    every = 10
    days = pd.bdate_range("1950-01-02", periods=15_000).strftime("%Y-%m-%d")
    closes = pd.Series(
        100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 15_000).cumsum()), days
    )
    known = 300

    def prepare(self, api):
        upload(api, self.closes[: self.known].to_frame("FED"))
        put_portfolio(api, [{"symbol": "FED", "value": 1e6}], "enrolled")
        ok(api.put("/v1/portfolios/enrolled/routine", json={"forecasts": [{"spec": "hs"}]}))

    def request(self, n):
        return "POST", "/v1/prices", {"series": [series("FED", self.closes.iloc[[self.known + n]])]}

    def check(self, api):
        # A run that was given up is made good by the next change.
        ok(api.post("/v1/prices", json=self.request(len(self.answers))[2]))
        owed = self.days[self.known - 1 : self.known + len(self.answers) + 1]
        path = "/v1/portfolios/enrolled"
        until(
            lambda: ok(api.get(f"{path}/routine"))["forecasts"][0]["last_as_of"] == owed[-1], path
        )
        made = every_item(api, f"{path}/forecasts")
        yield from differences("days", [one["as_of"] for one in made], owed)
        yield from forecast_faults(api, "enrolled", made)
        for one in made:
            again = ask(
                api, positions=[{"symbol": "FED", "value": 1e6}], spec="hs", as_of=one["as_of"]
            )
            if again["results"][0]["var"] != one["results"][0]["var"]:
                yield f"the forecast as of {one['as_of']} differs from a fresh one"


class EventReader(Writer):
    """Follows the cursor throughout, and must see every event once, in the list's order."""

    cursor = ""

    def request(self, n):
        self.cursor = (self.answers and self.answers[-1]["next"]) or self.cursor
        return "GET", f"/v1/events?cursor={self.cursor}", None

    def check(self, api):
        while (page := ok(api.get(self.request(0)[1])))["items"]:
            self.answers.append(page)
        seen = [one["id"] for page in self.answers for one in page["items"]]
        listed = [one["id"] for one in every_item(api, "/v1/events")]
        self.counts["events"] = len(listed)
        yield from differences("events", enumerate(seen), enumerate(listed))


class Webhook(Receiver):
    """On loopback. It must be sent each of its events at least once."""

    types = ("job.finished", "limit.breached")

    @property
    def received(self):
        """But for those whose sender was killed half way."""
        whole = [
            body for head, body in self.calls if len(body) == int(Headers(head)["content-length"])
        ]
        return [json.loads(body)["id"] for body in whole]

    def prepare(self, api):
        hook = ok(api.post("/v1/webhooks", json={"url": self.url, "types": self.types}))
        self._pending = f"/v1/webhooks/{hook['id']}/deliveries?status=pending&limit=1"

    def check(self, api):
        until(lambda: not ok(api.get(self._pending))["items"], "the deliveries")
        owed = [one["id"] for one in every_item(api, "/v1/events", type=self.types)]
        yield from differences("deliveries", set(self.received), owed)
