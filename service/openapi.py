"""The OpenAPI document, with examples that run from top to bottom on an empty service."""

from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.sample_data import NASDAQ, SPX, as_upload, daily_pnl, sample_closes
from service.web.bodies import BODY_MODELS
from service.web.problems import Problem

DESCRIPTION = """\
Portfolio Value at Risk. Register prices, ask for next-day VaR and ES, submit realised P&L, and
read whether the model can be trusted.

The examples use real prices and run as they stand, from the top down. P&L is positive for a
profit; VaR and ES are positive for a loss.
"""

_PORTFOLIO, _MODEL = "example", "example-fhs"
_VALUES = {SPX: 1_000_000.0, NASDAQ: -400_000.0}


def describe(app: FastAPI) -> None:
    """Complete `app`'s document on first use, since the examples are slow to load."""
    generate = app.openapi

    @cache
    def document() -> dict[str, Any]:
        generated = generate()
        models: list[type[BaseModel]] = [*BODY_MODELS, Problem]
        _, extra = models_json_schema(
            [(model, "validation") for model in models],
            ref_template="#/components/schemas/{model}",
        )
        components = generated["components"]
        components["schemas"] = extra["$defs"] | components["schemas"]
        bodies = _example_bodies()
        for path, operations in generated["paths"].items():
            for operation in operations.values():
                _add_examples(path, operation, bodies.get(operation["operationId"], {}))
        return generated

    app.openapi = document  # type: ignore[method-assign]


def _add_examples(path: str, operation: dict[str, Any], bodies: dict[str, Any]) -> None:
    values = {"symbol": SPX, "name": _MODEL if "/models/" in path else _PORTFOLIO}
    for parameter in operation.get("parameters", []):
        if parameter["required"] and parameter["name"] in values:
            many = parameter["schema"].get("type") == "array"
            parameter["example"] = list(_VALUES) if many else values[parameter["name"]]
    for title, body in bodies.items():
        media_type = "text/csv" if isinstance(body, str) else "application/json"
        content = operation["requestBody"]["content"][media_type]
        content.setdefault("examples", {})[title] = {"value": body}


def _example_bodies() -> dict[str, dict[str, Any]]:
    closes = sample_closes()[list(_VALUES)].tail(301)
    eve, last = closes.index[-2:]
    positions = [{"symbol": symbol, "value": value} for symbol, value in _VALUES.items()]
    pnl = daily_pnl(closes, _VALUES)
    flat_forecast = [{"confidence": 0.99, "var": 15_000}]
    return {
        "upload_prices": {"JSON": as_upload(closes), "A wide CSV file": closes.to_csv()},
        "put_portfolio": {"Long and short": {"positions": positions, "currency": "USD"}},
        "post_model": {
            "Filtered historical simulation": {
                "name": _MODEL,
                "spec": "fhs",
                "portfolio": _PORTFOLIO,
                "as_of": eve,
            }
        },
        "post_fit": {"On the latest prices": {}},
        "post_var": {
            "A stored portfolio": {"portfolio": _PORTFOLIO, "as_of": eve},
            "Posted positions and a spec": {
                "positions": positions,
                "spec": {"preset": "hs", "window": 300},
                "confidence": [0.975, 0.99],
            },
            "A named model": {"portfolio": _PORTFOLIO, "model": _MODEL},
        },
        "post_pnl": {
            "One day": {"days": [{"date": last, "pnl": pnl[last]}]},
            "A CSV file": f"date,pnl\n{last},{pnl[last]}\n",
        },
        "post_backtest": {
            "Two models": {
                "portfolio": _PORTFOLIO,
                "specs": ["hs", {"preset": "ewma-normal", "window": 250}],
                "confidence": [0.95],
            }
        },
        "post_evaluation": {
            "A flat VaR": {
                "days": [
                    {"date": day, "pnl": amount, "forecasts": flat_forecast}
                    for day, amount in list(pnl.items())[-20:]
                ]
            }
        },
    }
