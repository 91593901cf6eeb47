"""The settings that come from the environment, and not from the config."""

from typing import Literal

from pydantic import SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gradfan_core.errors import ConfigError


class Environment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRADFAN_", env_ignore_empty=True)

    token: SecretStr | None = None
    log_format: Literal["json", "text"] | None = None

    @field_validator("token", mode="before")
    @classmethod
    def _trim(cls, token: str | None) -> str | None:
        # A secret that came from a file often ends in a new line, which no header can carry.
        return (token or "").strip() or None


def read_environment() -> Environment:
    try:
        return Environment()
    except ValidationError as error:
        detail = error.errors()[0]
        raise ConfigError(f"GRADFAN_{str(detail['loc'][0]).upper()}: {detail['msg']}") from None
