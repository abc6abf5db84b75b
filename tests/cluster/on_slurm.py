"""The runs of slurm.sh, which starts SLURM and gives its daemons' process ids."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

import kamscale as ks
from tests.cluster.processes import listening_addresses
from tests.helpers import kamscale, largest_difference


def squeue(*options):
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", *options], text=True).split()


def slurms_processes(daemons):
    """A job's processes are not the daemons' children, but they carry this cluster's settings."""
    jobs = [
        process
        for process in psutil.process_iter(["environ"])
        if (process.info["environ"] or {}).get("SLURM_CONF") == os.environ["SLURM_CONF"]
    ]
    return [*map(psutil.Process, daemons), *jobs]


def check(name, arguments, tolerance, daemons, kill_a_worker=False):
    script = Path(os.environ["KAMSCALE_RECIPES"]) / "submit.sbatch"
    subprocess.check_call(["sbatch", f"--output={name}.out", script, *arguments.split(), "--chunk", "1", "-o", name])
    addresses, deadline = set(), time.monotonic() + 300
    while squeue("--name=kamscale"):
        assert time.monotonic() < deadline, f"{name} did not end"
        addresses |= listening_addresses(slurms_processes(daemons))
        if kill_a_worker and any(Path(name).glob(".kamscale-work/kamir-*/0.npz")):
            victim = squeue("--name=kamscale-worker", "--states=running")[0]
            subprocess.check_call(["scancel", "--full", "--signal=KILL", victim])
            kill_a_worker = False
        time.sleep(0.3)
    assert not kill_a_worker, "the run ended before a worker was killed"
    assert addresses == {"127.0.0.1"}, addresses
    assert kamscale(*arguments.split(), "-o", f"{name}-local").returncode == 0
    difference = largest_difference(Path(name), Path(f"{name}-local"))
    print(f"{name} on SLURM differs from the local run by {difference:.1e}", flush=True)
    assert difference <= tolerance


if __name__ == "__main__":
    daemons = list(map(int, sys.argv[1:]))
    ks.write_demo("demo")
    check("auto", "debleed demo/mics", 1e-4, daemons)
    check("kamir", "debleed demo/mics --method kamir", 1e-4, daemons, kill_a_worker=True)
    check("kaml", "separate demo/song/mixture.wav --preset vocals --method kaml", 1e-3, daemons)
    logs = "".join(log.read_text() for log in Path("shared/logs").iterdir())
    assert "tls://127.0.0.1" in logs and "tcp://" not in logs
