"""The variables that keep a run's threads and MPI ranks to the CPUs that it reserved."""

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


def for_runs(environment: Mapping[str, str], cpus: float) -> dict[str, str]:
    return {**_UNBOUND, **environment, **dict.fromkeys(_THREAD_COUNTS, str(max(1, int(cpus))))}
