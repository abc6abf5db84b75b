"""The size of the report, for many tracks of noise, which compresses worst.

usage: python -m benchmarks.report_size [TRACKS...]

By default 64 tracks, each with its own voice. More tracks share fewer voices, or the de-bleed would need a large
machine. The take lasts 20 seconds: from there on, the excerpts and the level graphs have their full size.
"""

import sys

import numpy as np
import soundfile as sf

from benchmarks.common import run_kamscale, workspace

_RATE = 32000
_DURATION_S = 20
_MOST_CELLS = 64 * 64
_LIMIT_MB = 25


def report_mb(tracks: int) -> float:
    rng = np.random.default_rng(0)
    with workspace() as folder:
        (folder / "mics").mkdir()
        names = [f"microphone {number}" for number in range(tracks)]
        for name in names:
            level = np.repeat(10 ** rng.uniform(-2.5, -0.8, 10 * _DURATION_S), _RATE // 10)
            sf.write(folder / "mics" / f"{name}.wav", level * rng.standard_normal(len(level)), _RATE)
        rows = [f"{name},voice {number % (_MOST_CELLS // tracks)}" for number, name in enumerate(names)]
        (folder / "voices.csv").write_text("\n".join(["track,voice", *rows]))
        options = ("--voices", folder / "voices.csv", "--method", "kokkinis")
        run_kamscale("debleed", folder / "mics", "-o", folder / "clean", *options)
        run = run_kamscale("report", folder / "clean", "--memory", "1GB")
        size_mb = (folder / "clean" / "report.html").stat().st_size / 1e6
    print(f"{tracks} tracks: {size_mb:.1f} MB; peak {run.peak_bytes / 1e6:.0f} MB; {run.cpu_s:.0f} s of CPU")
    return size_mb


if __name__ == "__main__":
    if not all(count.isdecimal() for count in sys.argv[1:]):
        sys.exit(__doc__)
    if max(report_mb(int(count)) for count in sys.argv[1:] or [64]) >= _LIMIT_MB:
        sys.exit(f"That is over the limit of {_LIMIT_MB} MB.")
