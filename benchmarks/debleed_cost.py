"""Time and memory of the whole de-bleed command, on the hall scene looped to length, under --memory 1GB.

usage: python -m benchmarks.debleed_cost DATA [speed] [resume] [hour]

speed   10 minutes against the floor in the same run, on two workers and one; peak memory at 1 and 10 minutes
resume  4 minutes, killed at 70%
hour    an hour, and its report; needs 25 GB of disk
"""

import filecmp
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from benchmarks.common import KAMSCALE, Measured, floor_s, looped, run_kamscale, workspace


def debleed(folder: Path, *options: object) -> Measured:
    shutil.rmtree(folder / "clean", ignore_errors=True)
    return run_kamscale("debleed", folder / "mics", "-o", folder / "clean", "--memory", "1GB", *options)


def speed(hall: list[Path], folder: Path) -> None:
    looped(hall, 1, folder / "mics")
    for method in ("auto", "kamir"):
        print(f"{method}, 1 minute: peak {debleed(folder, '--method', method).peak_bytes / 1e6:.0f} MB")
    floor = floor_s(looped(hall, 10, folder / "mics"))
    print(f"floor, 10 minutes: {floor:.1f} s")
    for method, workers in (("auto", 2), ("auto", 1), ("kamir", 2)):
        run = debleed(folder, "--method", method, "--workers", workers)
        time = f"{run.wall_s:.1f} s, {run.wall_s / floor:.2f} × the floor, {run.cpu_s:.0f} s of CPU"
        print(f"{method}, 10 minutes, {workers} workers: {time}; peak {run.peak_bytes / 1e6:.0f} MB")


def resume(hall: list[Path], folder: Path) -> None:
    names = [file.name for file in looped(hall, 4, folder / "mics")]
    whole = debleed(folder)
    arguments = ["debleed", str(folder / "mics"), "-o", str(folder / "resumed"), "--memory", "1GB", "--quiet"]
    with suppress(subprocess.TimeoutExpired):  # which sends SIGKILL
        subprocess.run([*KAMSCALE, *arguments], timeout=0.7 * whole.wall_s, check=True)
    second = run_kamscale(*arguments)
    same, _, _ = filecmp.cmpfiles(folder / "clean", folder / "resumed", names, shallow=False)
    print(f"resumed in {second.wall_s / whole.wall_s:.0%} of a whole run; {len(same)} of {len(names)} files identical")


def hour(hall: list[Path], folder: Path) -> None:
    looped(hall, 60, folder / "mics")
    run = debleed(folder)
    print(f"an hour: peak {run.peak_bytes / 1e6:.0f} MB in {run.wall_s:.0f} s; {run.cpu_s:.0f} s of CPU")
    report = run_kamscale("report", folder / "clean", "--memory", "1GB")
    size_mb = (folder / "clean" / "report.html").stat().st_size / 1e6
    print(f"its report: {size_mb:.1f} MB, peak {report.peak_bytes / 1e6:.0f} MB, {report.wall_s:.0f} s")


def main(data: Path, parts: list[str]) -> None:
    hall = sorted((data / "hall" / "mics").iterdir())
    with workspace() as folder:  # numba compiles on first use
        run_kamscale("debleed", data / "hall" / "mics", "-o", folder, "--end", 1)
    for part in (speed, resume, hour):
        if part.__name__ in (parts or ["speed", "resume"]):
            with workspace() as folder:
                part(hall, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else sys.exit(__doc__)
