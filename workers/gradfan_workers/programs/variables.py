"""The variables that keep a run's threads and MPI ranks to its own node and its share of the CPUs."""

import re
from collections.abc import Mapping
from pathlib import Path

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",  # Open MPI 4
    "PRTE_MCA_hwloc_default_binding_policy": "none",  # Open MPI 5
    "I_MPI_PIN": "off",  # Intel MPI
}
"""Each `mpirun` takes the machine for its own, and would bind its ranks to the same first cores."""

_OF_A_STEP = re.compile(r"SLURM_|SRUN_|PMI_|PMIX_(?!MCA_|INSTALL_PREFIX)")
_OF_THE_JOB = re.compile(
    r"SLURM_(JOB_(ID|NAME|USER|ACCOUNT|PARTITION|QOS)|ARRAY_\w+|SUBMIT_\w+|CLUSTER_NAME|CONF\w*|MPI_TYPE|TMPDIR)"
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0
"""From here up are the numbers of a job's batch script and its interactive shell, which hold no CPUs."""


def for_runs(environment: Mapping[str, str], cpus: float, scratch: Path) -> dict[str, str]:
    """May write a file in `scratch`, and so raise `OSError`."""
    count = max(1, int(cpus))
    step = environment.get("SLURM_STEP_ID", "")
    if step.isdecimal() and int(step) < _FIRST_SPECIAL_STEP:
        environment = _outside_step(environment, count, scratch / "hostfile")
    return {**_UNBOUND, **environment, **dict.fromkeys(_THREAD_COUNTS, str(count))}


def _outside_step(environment: Mapping[str, str], cpus: int, hostfile: Path) -> dict[str, str]:
    """A Slurm step holds its CPUs, so a launcher that asked Slurm for another step would wait for ever.

    Without the step's variables, `mpirun` starts its ranks itself. `srun` is told to share this node's CPUs.
    """
    kept = {
        name: value
        for name, value in environment.items()
        if not _OF_A_STEP.match(name) or _OF_THE_JOB.fullmatch(name)
    }
    # No other variable keeps `srun` from the job's first node. Each line allows one task.
    hostfile.write_text(f"{environment.get('SLURMD_NODENAME', '')}\n" * cpus)
    return kept | {
        "SLURM_OVERLAP": "1",
        "SLURM_HOSTFILE": str(hostfile),
        "SLURM_CPU_BIND": "none",
        # By default a step asks for all the job's GPUs, which one node may not have.
        "SLURM_GRES": "none",
    }
