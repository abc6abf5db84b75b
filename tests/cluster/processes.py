"""A real scheduler and real workers, each a process, all on the loopback address."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def listening_addresses(processes):
    addresses = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            addresses |= {one.laddr.ip for one in process.net_connections() if one.status == psutil.CONN_LISTEN}
    return addresses


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.started = folder, folder / "scheduler.json", []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                for one in [*process.children(recursive=True), process]:
                    one.kill()
            process.wait()

    def start(self, *command, **options):
        options = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
        self.started.append(psutil.Popen(list(map(str, command)), **options))
        return self.started[-1]

    def scheduler(self):
        self.file.unlink(missing_ok=True)
        process = self._dask("scheduler", "--port", 0)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        return process

    def worker(self, **options):
        return self._dask("worker", "--no-nanny", "--nthreads", 1, "--memory-limit", "2GB", **options)

    def _dask(self, *arguments, **options):
        return self.start(sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", self.file, **options)
