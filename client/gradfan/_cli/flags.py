"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DEFAULT_CONFIG = Path("gradfan.toml")

Objective = Annotated[
    str,
    Argument(metavar="OBJECTIVE", help="A name from the config, or file.py:function, or module:function."),
]
X = Annotated[
    str | None,
    Option(
        "--x",
        metavar="POINT",
        help="-1.2,1 or R=4700,C=3.3e-8, or a JSON or CSV file. Parameters with a default may be left out.",
    ),
]
Bounds = Annotated[
    str | None,
    Option(metavar="PAIRS", help="LOW:HIGH for each parameter, an open end empty: 0:1,:5 or R=0:."),
]
MaxEvaluations = Annotated[int | None, Option(help="A hard cap on simulator runs.")]
Seed = Annotated[int | None, Option(help="Makes the job repeatable. Drawn, and reported, if omitted.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Detach = Annotated[bool, Option("--detach", help="Print the job's id and leave it to the server.")]

Url = Annotated[str | None, Option("--url", metavar="URL", help="A server. Default: GRADFAN_URL.")]
Config = Annotated[Path | None, Option(help="Run here, with this config. Default: ./gradfan.toml.")]
Slots = Annotated[int | None, Option(help="Runs at once, which may exceed the cores. Default: one a core.")]
RayAddress = Annotated[
    str | None, Option(metavar="HOST:PORT", help="Use this Ray cluster in place of an embedded one.")
]
DataDir = Annotated[
    Path | None,
    Option(help="Keep evaluations here, so that the same command goes on after Ctrl-C or a kill."),
]

Seeded = Annotated[bool, Option("--seeded", help="For file.py:function: call it as f(x, seed).")]
Timeout = Annotated[float | None, Option(help="For file.py:function: the seconds that one run may take.")]
Retries = Annotated[int | None, Option(help="For file.py:function: further tries of a run that failed.")]
