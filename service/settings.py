"""Settings, read from VARSERVE_* environment variables."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

_MIB = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="VARSERVE_", env_ignore_empty=True)

    database_url: str | None = None
    cache_bytes: int = Field(512 * _MIB, ge=0)
    max_body_bytes: int = Field(256 * _MIB, gt=0)
    max_on_demand_seconds: float = Field(30, gt=0)
