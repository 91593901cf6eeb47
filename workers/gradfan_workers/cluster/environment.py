"""The environment that Ray's processes get, and the one that simulators get back."""

import json
import os
import secrets
import site
import sys
from collections.abc import Mapping
from pathlib import Path

from gradfan_workers.machine.work_folder import VARIABLE

_REPLACED = "GRADFAN_REPLACED_VARIABLES"

_PATHS = (VARIABLE, "RAY_AUTH_TOKEN_PATH", "RAY_TLS_SERVER_CERT", "RAY_TLS_SERVER_KEY", "RAY_TLS_CA_CERT")

_FIXED = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    # Under `uv run`, Ray would upload the working folder and build a new environment from it.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}

_DEFAULTS = {
    # Ray would run simulators at a lower priority than they have when started by hand.
    "RAY_worker_niceness": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    # A node that is cut off is given up after about 12 s, and not after a minute.
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "2000",
    "RAY_health_check_failure_threshold": "4",
}

_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
"""Despite its name, this keeps Ray to 127.0.0.1 on Linux too."""


def embedded_settings() -> dict[str, str]:
    """Ray's variables for one machine. The user's own are meant for some cluster, and are left out."""
    return {
        **_DEFAULTS,
        **_LOOPBACK_ONLY,
        # Other users of the machine can reach loopback too.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Ray would kill slots whenever other programs had nearly filled the memory.
        "RAY_memory_monitor_refresh_ms": "0",
        "RAY_enable_metrics_collection": "0",
        # The one node cannot be cut off, so silence only means that the machine is busy or swapping.
        "RAY_health_check_timeout_ms": "600000",
    }


def cluster_settings(*, loopback: bool = False) -> dict[str, str]:
    """Ray's variables for a node or a driver. The operator's own override our defaults."""
    own = {name: value for name, value in own_environment().items() if name.startswith("RAY_")}
    own.pop("RAY_ADDRESS", None)
    return _DEFAULTS | _token_file() | own | (_LOOPBACK_ONLY if loopback else {})


def own_environment() -> dict[str, str]:
    """This process's, with its paths made absolute, because Ray's processes run in a folder of their own."""
    paths = {name: str(Path(os.environ[name]).absolute()) for name in _PATHS if os.environ.get(name)}
    return {**os.environ, **paths}


def for_ray(home: Path, settings: Mapping[str, str]) -> dict[str, str]:
    """This process's environment, with `home` as a private HOME and `settings` as Ray's variables.

    Ray asks the clouds' metadata addresses where it is running, unless HOME holds a cluster launcher's file.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    imposed = {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(_library_folders()),
        "PYTHONUNBUFFERED": "1",
        # Ray's own processes do no arithmetic, and a BLAS thread for each core in each of them adds up.
        "OPENBLAS_NUM_THREADS": "1",
    }
    replaced = json.dumps({name: os.environ.get(name) for name in imposed})
    return {**for_simulators(own_environment()), **imposed, _REPLACED: replaced, **settings, **_FIXED}


def for_simulators(environment: Mapping[str, str]) -> dict[str, str]:
    """An actor's environment without what Ray and `for_ray` put there, or a caller's without its tokens."""
    restored = {**environment, **json.loads(environment.get(_REPLACED, "{}"))}
    return {
        name: value
        for name, value in restored.items()
        if value is not None and not name.startswith("RAY_") and name not in (_REPLACED, "GRADFAN_TOKEN")
    }


def private_folder() -> Path | None:
    """In a process that Ray started for a node of ours, that node's folder."""
    return Path(os.environ["HOME"]) if _REPLACED in os.environ else None


def has_token() -> bool:
    """Whether Ray would find the token of a cluster, or has been told to do without."""
    named = os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")
    return bool(named or _token_file()) or os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled"


def _token_file() -> dict[str, str]:
    """Where `ray get-auth-token` keeps the token, which the private HOME would hide."""
    path = os.path.expanduser("~/.ray/auth_token")  # noqa: PTH111 - Path raises for a user with no home.
    return {"RAY_AUTH_TOKEN_PATH": path} if os.access(path, os.R_OK) else {}


def _library_folders() -> list[str]:
    """Wherever we found gradfan and Ray, without the user's scripts, whose names could hide Ray's imports."""
    scripts = {Path(), Path(sys.argv[0] if sys.argv else "").parent}
    hidden = {folder.resolve() for folder in scripts if not (folder / "gradfan_workers").is_dir()}
    return [str(folder) for entry in sys.path if (folder := Path(entry).resolve()) not in hidden]
