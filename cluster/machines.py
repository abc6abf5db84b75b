"""A few machines that share a folder, with no batch system.

usage: python cluster/machines.py scheduler               on one machine, first
       python cluster/machines.py worker                  on each machine
       python cluster/machines.py debleed TAKE -o CLEAN   or any other kamscale command, on any of them
"""

import os
import sys

from common import LOOPBACK_DASHBOARD, read_settings, tls_environment, write_certificate


def main(arguments: list[str]) -> None:
    settings = read_settings()
    folder = settings.shared_folder
    scheduler_file = str(folder / "scheduler.json")
    network = ["--scheduler-file", scheduler_file, "--interface", settings.interface, "--protocol", "tls"]
    network += ["--no-dashboard", "--dashboard-address", LOOPBACK_DASHBOARD]
    if arguments == ["scheduler"]:
        write_certificate(folder)
        command = ["dask", "scheduler", *network, "--port", "0"]
    elif not (folder / "key.pem").exists():
        sys.exit(f"Error: {folder} holds no certificate. Start the scheduler first, and share that folder.")
    elif arguments == ["worker"]:
        size = ["--nthreads", str(settings.cores), "--memory-limit", str(settings.memory_bytes)]
        command = ["dask", "worker", *network, *size, "--death-timeout", "60"]
    else:
        command = ["kamscale", *arguments, "--scheduler", scheduler_file]
    os.execve(sys.executable, [sys.executable, "-m", *command], os.environ | tls_environment(folder))


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
