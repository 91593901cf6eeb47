"""The commands that keep running: `serve` and `worker`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer


def serve(
    config: Annotated[Path | None, typer.Argument()] = None,
    host: str = "127.0.0.1",
    port: int = 8000,
    slots: int | None = None,
    ray_address: str | None = None,
    data_dir: Path | None = None,
) -> None:
    """Run the coordinator."""
    from gradfan_service import server
    from gradfan_service.config import load_config

    loaded = load_config(config or (Path("gradfan.toml") if Path("gradfan.toml").exists() else None))
    given = {"slots": slots, "ray_address": ray_address, "data_dir": data_dir}
    settings = loaded.settings.model_copy(update={k: v for k, v in given.items() if v is not None})
    server.serve(dataclasses.replace(loaded, settings=settings), host=host, port=port)
