"""Settings, from BUNDLEWISE_* variables."""

from typing import Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from bundlewise.errors import InvalidError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="BUNDLEWISE_", env_ignore_empty=True, allow_inf_nan=False)

    database_url: str = "sqlite:///bundlewise.db"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    retention_days: float | None = Field(None, gt=0, le=36_500)
    rate_limit: float | None = Field(None, gt=0)
    quote_limit: float | None = Field(None, gt=0)
    max_requests: int = Field(1000, ge=1)
    webhook_hosts: str = ""  # that may have addresses which are not public, with commas between them
    metrics_token: SecretStr | None = None
    # `serve` sets these for its own processes, from its options.
    test_clock: bool = False
    loopback_only: bool = False

    @property
    def retention(self) -> int | None:
        """The retention period, in microseconds."""
        return None if self.retention_days is None else round(self.retention_days * 86_400e6)

    @field_validator("metrics_token", mode="before")
    @classmethod
    def _without_outer_spaces(cls, token: str | None) -> str | None:
        """One that was read from a file often ends with a line break."""
        return (token or "").strip() or None

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_any_case(cls, level: str) -> str:
        return level.lower()


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise InvalidError(f"BUNDLEWISE_{str(first['loc'][0]).upper()}: {first['msg']}.") from None
