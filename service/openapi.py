"""The OpenAPI document, with examples that run from top to bottom on an empty service."""

from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.platform.web.bodies import BODY_MODELS
from service.platform.web.problems import Problem
from service.platform.web.scopes import scope_needed
from service.sample_data import NASDAQ, SPX, as_upload, daily_pnl, sample_closes

DESCRIPTION = """\
Portfolio Value at Risk. Register prices, ask for next-day VaR and ES, submit realised P&L, and
read whether the model can be trusted.

The examples use the real prices that the arch package ships, and run as they stand, from the top
down. P&L is positive for a profit; VaR and ES are positive for a loss.
"""

_TAGS = (
    "prices",
    "instruments",
    "portfolios",
    "models",
    "var",
    "stress",
    "pnl",
    "routine",
    "backtests",
    "events",
    "keys",
    "health",
    "retiring",
)
_KEY = {
    "type": "http",
    "scheme": "bearer",
    "description": "From `varserve keys create`. Not needed until the first key exists.",
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": False,
    "description": "A repeat with the same key gets the first answer, and writes nothing.",
    "schema": {"type": "string", "pattern": "^[ -~]{1,255}$"},
}
_PORTFOLIO, _MODEL, _SIMPLER = "example", "example-fhs", "example-garch"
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
        components["securitySchemes"] = {"key": _KEY}
        bodies = _example_bodies()
        for path, operations in generated["paths"].items():
            for method, operation in operations.items():
                _add_access(method.upper(), path, operation)
                _add_examples(path, operation, bodies.get(operation["operationId"], {}))
        _order_for_reading(generated)
        return generated

    app.openapi = document  # type: ignore[method-assign]


def _order_for_reading(document: dict[str, Any]) -> None:
    """So that each example finds what it needs, for a reader who tries them in turn."""
    paths = document["paths"]
    document["paths"] = {
        path: paths[path]
        for tag in _TAGS
        for path in paths
        if next(iter(paths[path].values()))["tags"] == [tag]
    }
    assert len(document["paths"]) == len(paths), "a route's tag is missing from _TAGS"
    for path, operations in paths.items():
        if "delete" in operations and not path.startswith("/v1/keys"):
            operations["delete"]["tags"] = ["retiring"]
    document["tags"] = [{"name": name} for name in _TAGS]


def _add_access(method: str, path: str, operation: dict[str, Any]) -> None:
    """Middleware handles these, so the routes themselves do not show them."""
    if scope := scope_needed(method, path):
        operation["security"] = [{"key": [scope]}, {}]
    if method != "GET" and scope != "read":
        operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)


def _add_examples(path: str, operation: dict[str, Any], bodies: dict[str, Any]) -> None:
    values = {"symbol": SPX, "name": _MODEL if "/models/" in path else _PORTFOLIO}
    values["against"] = _SIMPLER
    if "/instruments/" in path:
        values["symbol"] = "DEMO-PUT"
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
    rate = {"symbol": "DEMO-RATE", "changes": "absolute", "prices": [{"date": last, "close": 2.6}]}
    put = {"kind": "option", "underlying": SPX, "right": "put", "strike": 2400}
    put |= {"expiry": "2019-03-15", "rate": 0.024, "volatility": 0.25}
    garch = {"volatility": {"kind": "garch"}, "innovations": {"kind": "empirical"}}
    flat_forecast = [{"confidence": 0.99, "var": 15_000}]
    return {
        "upload_prices": {
            "JSON": as_upload(closes),
            "A wide CSV file": closes.to_csv(),
            "An interest rate": {"series": [rate]},
        },
        "put_curve": {
            "Flat, in the currency code for tests": {
                "currency": "XTS",
                "kind": "zero",
                "unit": "percent",
                "nodes": {"1Y": rate["symbol"]},
            }
        },
        "put_instrument": {"A put": put},
        "post_valuation": {
            "Ten of that put": {
                "positions": [{"symbol": "DEMO-PUT", "quantity": 10, "multiplier": 100}]
            }
        },
        "put_portfolio": {"Long and short": {"positions": positions, "currency": "USD"}},
        "post_model": {
            "Filtered historical simulation": {
                "name": _MODEL,
                "spec": "fhs",
                "portfolio": _PORTFOLIO,
                "as_of": eve,
            },
            "The same without leverage, to test against": {
                "name": _SIMPLER,
                "spec": {"preset": "fhs", "margin": garch},
                "portfolio": _PORTFOLIO,
            },
        },
        "add_series_action": {"A coming dividend": {"date": "2019-03-15", "dividend": 12.0}},
        "post_fit": {"On the latest prices": {}},
        "post_var": {
            "A stored portfolio": {"portfolio": _PORTFOLIO, "as_of": eve},
            "Posted positions and a spec": {
                "positions": positions,
                "spec": {"preset": "hs", "window": 300},
                "confidence": [0.975, 0.99],
            },
            "A named model": {"portfolio": _PORTFOLIO, "model": _MODEL},
            "A pre-trade check": {
                "portfolio": _PORTFOLIO,
                "trades": [{"symbol": NASDAQ, "value": -100_000}],
                "contributions": True,
            },
            "Ten days": {"portfolio": _PORTFOLIO, "horizon_days": 10},
        },
        "post_var_batch": {
            "Stored and posted": {"portfolios": [_PORTFOLIO, {"positions": positions}]}
        },
        "post_stress": {
            "The worst year, an episode and a shock": {
                "portfolio": _PORTFOLIO,
                "period": "worst",
                "episodes": [{"name": "February 2018", "start": "2018-02-01", "end": "2018-02-08"}],
                "shocks": [{"returns": {SPX: -0.2, NASDAQ: -0.25}}],
            }
        },
        "put_routine": {"A named model": {"forecasts": [{"model": _MODEL}]}},
        "read_position_file": {"A CSV file": f"symbol,quantity\n{SPX},400\n"},
        "post_trades": {"A fill": {"trades": [{"id": "fill-1", "symbol": SPX, "value": 1000}]}},
        "patch_series": {"Its currency": {"currency": "USD"}},
        "patch_portfolio": {"A limit": {"limits": [{"confidence": 0.99, "var": 40_000}]}},
        "patch_model": {"Weekly refits": {"refit_every": 5}},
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
        "post_webhook": {
            "Breaches, to a host in VARSERVE_WEBHOOK_HOSTS": {
                "url": "http://localhost:9000/alerts",
                "types": ["limit.breached", "limit.cleared"],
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
