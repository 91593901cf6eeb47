"""The `[server]` and `[limits]` tables of the config."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt


class Limits(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    body_bytes: PositiveInt = 8 * 2**20
    n: PositiveInt = 100_000
    m: PositiveInt = 64
    evaluations: PositiveInt = 2_000_000
    jacobian_entries: PositiveInt = 10_000_000
    waiting_jobs: PositiveInt = 10_000
    output_bytes: PositiveInt = 64 * 2**10


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    slots: PositiveInt | None = Field(default=None, description="Runs at once. All the CPUs by default.")
    ray_address: str | None = Field(default=None, description="A running cluster. Embedded Ray by default.")
    data_dir: Path | None = Field(default=None, description="The store's folder. Temporary if None.")
    autoscaling: bool = Field(default=False, description="Wait for nodes that can meet a need.")
    idle_seconds: PositiveFloat = Field(default=60, description="When an unused slot is given back.")
    drain_seconds: float = Field(default=25, ge=0, description="How long SIGTERM waits for running runs.")
    retention_days: PositiveFloat | None = Field(default=None, description="For ended jobs and the cache.")
    cluster_retries: int = Field(default=5, ge=0, description="Lost slots that one evaluation survives.")
