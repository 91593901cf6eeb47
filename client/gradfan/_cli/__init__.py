"""The `gradfan` command."""

import sys

import typer

from gradfan._cli import serving
from gradfan_core.errors import GradfanError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(serving.serve)


@app.callback()
def _root() -> None:
    """Gradients with error bars for simulators that are slow, noisy and sometimes crash."""


def main() -> None:
    try:
        app(prog_name="gradfan")
    except GradfanError as error:
        sys.exit(f"error: {error}")
