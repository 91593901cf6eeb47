"""The variables that keep a run's threads and MPI ranks to its own node and its share of the CPUs."""

import re
from collections.abc import Mapping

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


def for_runs(environment: Mapping[str, str], cpus: float) -> dict[str, str]:
    return {**_UNBOUND, **_outside_step(environment), **dict.fromkeys(_THREAD_COUNTS, str(max(1, int(cpus))))}


def _outside_step(environment: Mapping[str, str]) -> Mapping[str, str]:
    """A Slurm step holds its CPUs, so a launcher that asked Slurm for another step would wait for ever.

    Without the step's variables, `mpirun` starts its ranks itself. `srun` is told to share this node's CPUs.
    """
    step = environment.get("SLURM_STEP_ID", "")
    if not step.isdecimal() or int(step) >= _FIRST_SPECIAL_STEP:
        return environment
    kept = {
        name: value
        for name, value in environment.items()
        if not _OF_A_STEP.match(name) or _OF_THE_JOB.fullmatch(name)
    }
    return kept | {
        "SLURM_OVERLAP": "1",
        "SLURM_JOB_NODELIST": environment.get("SLURMD_NODENAME", ""),
        "SLURM_JOB_NUM_NODES": "1",
        "SLURM_CPU_BIND": "none",
        # By default a step asks for all the job's GPUs, which one node may not have.
        "SLURM_GRES": "none",
    }
