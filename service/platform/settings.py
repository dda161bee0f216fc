"""Settings, read from VARSERVE_* environment variables."""

import re
from functools import cache
from typing import Literal

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

_MIB = 2**20
_ROOT_PATH = re.compile(
    r"(?!/(v1|docs|static|metrics|healthz|readyz|openapi\.json)(/|$))(/\w[\w.~-]*)*", re.ASCII
)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VARSERVE_", env_ignore_empty=True)

    database_url: str | None = None
    allow_no_keys: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    cache_bytes: int = Field(320 * _MIB, ge=0)
    what_if_retention_days: float | None = Field(None, ge=0, le=100_000)
    # Separated by commas; each is a host, or a host and a port.
    webhook_hosts: str = ""
    root_path: str = ""
    # Longer than load balancers keep theirs, or one may send a request just as we close.
    keep_alive_seconds: int = Field(620, gt=0)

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

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        if not _ROOT_PATH.fullmatch(path := path.rstrip("/")):
            raise ValueError(
                "give a path such as /risk, not beginning with one of the service's own"
            )
        return path


@cache
def process_settings() -> Settings:
    """For request schemas, which check a list's length before they build its items."""
    return Settings()


def variable(setting: str) -> str:
    return f"VARSERVE_{setting.upper()}"
