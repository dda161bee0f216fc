"""Settings, read from VARSERVE_* environment variables."""

from functools import cache
from typing import Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

_MIB = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VARSERVE_", env_ignore_empty=True)

    database_url: str | None = None
    allow_no_keys: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    cache_bytes: int = Field(320 * _MIB, ge=0)
    what_if_retention_days: float | None = Field(None, ge=0, le=100_000)
    # Separated by commas; each is a host, or a host and a port.
    webhook_hosts: str = ""

    max_body_bytes: int = Field(256 * _MIB, gt=0)
    max_json_values: int = Field(5_000_000, gt=0)
    max_json_keys: int = Field(10_000, gt=0)
    max_json_depth: int = Field(32, gt=0)
    max_positions: int = Field(50_000, gt=0)
    max_levels: int = Field(20, gt=0)
    max_specs: int = Field(100, gt=0)
    max_batch_portfolios: int = Field(2_000, gt=0)
    max_draws: int = Field(2_000_000_000, gt=0)
    max_on_demand_seconds: float = Field(30, gt=0)
    max_batch_seconds: float = Field(120, gt=0)
    max_queued_jobs: int = Field(50_000, gt=0)
    max_requests_per_second: int = Field(2_000, gt=0)


@cache
def process_settings() -> Settings:
    """For request schemas, which check a list's length before they build its items."""
    return Settings()


def variable(setting: str) -> str:
    return f"VARSERVE_{setting.upper()}"
