"""The peer for warm requests: a FastAPI route that does one SELECT and one INSERT."""

import socket
import sys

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


with engine.begin() as setting_up:
    setting_up.execute(text("CREATE TABLE bare (id bigserial PRIMARY KEY, value float8)"))
    setting_up.execute(text("INSERT INTO bare (value) VALUES (1)"))
listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(f"ready at http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
