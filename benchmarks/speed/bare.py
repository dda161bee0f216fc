"""The peers for requests: FastAPI routes that do nothing but their reads and writes."""

import socket
import sys
from typing import Any

import psycopg
import uvicorn
from fastapi import FastAPI
from sqlalchemy import create_engine, text

engine = create_engine(
    "postgresql+psycopg://", creator=lambda: psycopg.connect(sys.argv[1]), pool_size=16
)
app = FastAPI()


@app.post("/bare")
def bare(request: dict[str, float]) -> dict[str, float]:
    with engine.begin() as connection:
        value = connection.execute(text("SELECT value FROM bare WHERE id = 1")).scalar_one()
        connection.execute(text("INSERT INTO bare (value) VALUES (:value)"), request)
    return {"value": value}


@app.post("/closes")
def closes(request: dict[str, list[dict[str, Any]]]) -> dict[str, int]:
    rows = [{"symbol": one["symbol"], **one["prices"][0]} for one in request["series"]]
    with engine.begin() as connection:
        connection.execute(text("INSERT INTO bare_closes VALUES (:symbol, :date, :close)"), rows)
    return {"added": len(rows)}


with engine.begin() as setting_up:
    columns = "symbol text, date date, close float8, PRIMARY KEY (symbol, date)"
    setting_up.execute(text(f"CREATE TABLE bare_closes ({columns})"))
    setting_up.execute(text("CREATE TABLE bare (id bigserial PRIMARY KEY, value float8)"))
    setting_up.execute(text("INSERT INTO bare (value) VALUES (1)"))
listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(f"ready at http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
