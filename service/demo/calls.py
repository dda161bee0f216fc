"""How the demo talks to the service."""

import time
from typing import Any

import httpx

from service.sample_data import sample_closes

LEVELS = [0.975, 0.99]


class DemoError(Exception):
    pass


def call(client: httpx.Client, method: str, path: str, body: Any = None) -> Any:
    response = client.request(method, path, json=body)
    if response.is_error:
        raise DemoError(f"{method} /v1{path}: {response.json()['detail']}")
    return response.json()


def is_missing(client: httpx.Client, path: str) -> bool:
    return client.get(path).status_code == 404


def forecast_from(client: httpx.Client, portfolio: str, model: str | None, start: str) -> None:
    """Enrol it, and wait until the routine has a forecast for each close from `start` on."""
    path, last = f"/portfolios/{portfolio}/routine", sample_closes().index[-1]
    enrolled = call(client, "GET", path)["forecasts"]
    if not enrolled or start < enrolled[0]["start"]:
        enrolment = {"model": model, "confidence": LEVELS, "start": start}
        enrolled = call(client, "PUT", path, {"forecasts": [enrolment]})["forecasts"]
    while any((one["last_as_of"] or "") < last for one in enrolled):
        time.sleep(0.1)
        enrolled = call(client, "GET", path)["forecasts"]
        if errors := [one["error"] for one in enrolled if one["error"]]:
            raise DemoError(errors[0])
