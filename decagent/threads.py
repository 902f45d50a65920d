"""Agents that share a host keep their linear algebra to one thread each."""

import os

SINGLE_THREADED = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_set_by_us: set[str] = set()


def keep_to_one_thread() -> None:
    """Call it before NumPy loads. A variable that the user has set stays as it is."""
    _set_by_us.update(SINGLE_THREADED.keys() - os.environ.keys())
    os.environ.update(dict.fromkeys(_set_by_us, "1"))


def use_all_cores() -> None:
    """Undo `keep_to_one_thread`, unless the user has set any of the variables."""
    if _set_by_us != SINGLE_THREADED.keys():
        return
    from threadpoolctl import threadpool_limits

    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    os.environ.update(dict.fromkeys(_set_by_us, str(cores)))  # for libraries that load later
    threadpool_limits(cores)
