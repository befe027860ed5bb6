"""Starts a Dask cluster, or connects to one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from gpupricer.cli.flags import GivenFlags

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_TO_CONNECT = 5
_WORKER_SETTINGS = {
    # By default a worker gives each freed array back to the system, and then spends its time on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 16 << 20,
    # These sample the worker for a dashboard that it does not have.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # At their usual pace these timers take a tenth of a core from the workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


def check_cluster(flags: GivenFlags) -> None:
    if flags["workers"] and flags["scheduler"]:
        raise ValueError("--workers starts a cluster and --scheduler uses one; give only one of them")
    if flags["memory_limit"] and not flags["workers"]:
        raise ValueError("--memory-limit is for the workers that --workers starts; give that too")


@contextmanager
def cluster_client(flags: GivenFlags) -> Iterator["Client | None"]:
    if not (flags["workers"] or flags["scheduler"]):
        yield None
        return
    try:
        import dask
        import distributed
    except ImportError:
        raise ImportError('a cluster needs Dask; run `pip install ".[dask]"` in gpupricer\'s folder') from None
    with ExitStack() as stack:
        if flags["workers"]:
            stack.enter_context(dask.config.set(_WORKER_SETTINGS))
            cluster = distributed.LocalCluster(
                n_workers=flags["workers"],
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=flags["memory_limit"] or "auto",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
            stack.enter_context(cluster)
        try:
            client = stack.enter_context(distributed.Client(flags["scheduler"] or cluster, timeout=_SECONDS_TO_CONNECT))
        except (OSError, ValueError, TimeoutError) as error:
            raise OSError(f"no Dask scheduler answers at {flags['scheduler']} ({error}); check the address") from None
        try:
            yield client
        except distributed.KilledWorker:
            remedy = "give them more memory, and run the same command to finish"
            raise RuntimeError(f"workers keep dying on one part; {remedy}") from None
