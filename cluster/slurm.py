"""Run a kamscale command on workers that SLURM starts as they are needed.

usage: python cluster/slurm.py debleed TAKE -o CLEAN
"""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
from common import LOOPBACK_DASHBOARD, Settings, read_settings, tls_environment, write_certificate
from dask_jobqueue import SLURMCluster
from distributed import Security


def start_cluster(settings: Settings) -> SLURMCluster:
    # A worker hands over its results and leaves before SLURM would kill it, and not all leave at once.
    wall_time_s = 60 * settings.wall_time_minutes
    margin_s = min(240, wall_time_s // 8)
    lifetime = ["--lifetime", f"{wall_time_s - 2 * margin_s}s", "--lifetime-stagger", f"{margin_s}s"]
    cluster = SLURMCluster(
        job_name="kamscale-worker",
        cores=settings.cores,
        processes=1,
        memory=f"{settings.memory_bytes}B",
        walltime=str(settings.wall_time_minutes),
        job_extra_directives=settings.directives,
        log_directory=str(settings.shared_folder / "logs"),
        interface=settings.interface,
        protocol="tls://",
        security=Security(),
        scheduler_options={"dashboard_address": LOOPBACK_DASHBOARD},
        worker_extra_args=[*lifetime, "--no-dashboard", "--dashboard-address", LOOPBACK_DASHBOARD],
    )
    # Between two passes the queue is empty for a moment: wait a minute before giving a job back.
    cluster.adapt(minimum_jobs=1, maximum_jobs=settings.most_jobs, interval="2s", wait_count=30)
    return cluster


def main(arguments: list[str]) -> int:
    settings = read_settings()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers' jobs are cancelled too
    with tempfile.TemporaryDirectory(prefix="tls-", dir=settings.shared_folder) as folder:
        write_certificate(Path(folder))
        os.environ.update(tls_environment(Path(folder)))
        dask.config.refresh()
        with start_cluster(settings) as cluster:
            return subprocess.call(
                [sys.executable, "-m", "kamscale", *arguments, "--scheduler", cluster.scheduler_address]
            )


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from the finished chunks.")
