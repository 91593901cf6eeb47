"""The `gradfan` command. Results go to stdout, and everything else to stderr."""

import io
import sys
from typing import Annotated

import typer

from gradfan import __version__
from gradfan._cli import jobs, running, serving
from gradfan._cli.output import tell
from gradfan_core.errors import GradfanError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (running.gradient, running.check, running.minimize, serving.serve, serving.worker):
    app.command()(command)
app.add_typer(jobs.app, name="jobs")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gradfan {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Gradients with error bars for simulators that are slow, noisy and sometimes crash."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An encoding without ± must not cost the result.
    try:
        app(prog_name="gradfan")
    except (GradfanError, OSError) as error:
        tell(f"error: {error}")
        sys.exit(1)
