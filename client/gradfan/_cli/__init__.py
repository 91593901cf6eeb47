"""The `gradfan` command. Results go to stdout, and everything else to stderr."""

import io
import sys
from typing import Annotated

import typer

from gradfan import __version__
from gradfan._cli import gradients, jobs, optimizing, serving
from gradfan._cli.output import tell
from gradfan_core.errors import GradfanError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    gradients.check,
    gradients.gradient,
    optimizing.fit,
    optimizing.minimize,
    serving.serve,
    serving.worker,
):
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
    """Gradients with error bars for simulators that are slow, noisy and sometimes crash.

    An OBJECTIVE is a simulator that gradfan.toml describes, or a Python function as file.py:function.
    Start with `check`. Each command has its own --help, with examples.

    \b
    Examples:
      gradfan check filter --x R=4700,C=3.3e-8
      gradfan gradient filter --x R=4700,C=3.3e-8 --rtol 0.01
      gradfan fit reactor --x k1=0.5,k2=2 --data measured.csv
      gradfan minimize beam --output mass --constraint stress=:250e6
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An encoding without ± must not cost the result.
    try:
        app(prog_name="gradfan")
    except (GradfanError, OSError) as error:
        tell(f"error: {error}")
        sys.exit(1)
