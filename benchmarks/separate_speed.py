"""Speed and memory of the KAM family, and its HPSS beside librosa's.

python -m benchmarks.separate_speed DATA [--only hpss|kaml|chunks|length ...] [--shorten FACTOR]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import soundfile as sf

from benchmarks.common import looped, read, run_kamscale, workspace


def hpss(song: Path, folder: Path, shorten: float) -> None:
    """The whole command against the one librosa call, on audio that it has in memory, with equal frames and kernels."""
    import librosa

    (mix,) = looped([song], 10 / shorten, folder)
    run_kamscale("separate", song, "--method", "hpss", "-o", folder / "warm-up")
    ours = run_kamscale("separate", mix, "--method", "hpss", "-o", folder / "stems")
    audio = sf.read(mix, dtype="float32")[0].T
    librosa.effects.hpss(audio[:, :44100], kernel_size=17)
    began, began_cpu = time.perf_counter(), time.process_time()
    _, percussive = librosa.effects.hpss(audio, kernel_size=17, n_fft=2048, hop_length=512)
    wall_s, cpu_s = time.perf_counter() - began, time.process_time() - began_cpu
    inside = slice(44100, -44100)  # the two put different frames over the ends
    difference = np.abs(read(folder / "stems" / "percussive.wav") - percussive.T)[inside].max()
    print(f"hpss, {10 / shorten:g} minutes of stereo, 2048 points, kernels of 17")
    print(f"  kamscale {ours.wall_s:.1f} s ({ours.cpu_s:.1f} s of CPU), librosa {wall_s:.1f} s ({cpu_s:.1f} s of CPU)")
    print(f"  {wall_s / ours.wall_s:.1f} times faster; samples differ by at most {difference:.1e}")


def kaml(song: Path, folder: Path, shorten: float) -> None:
    run_kamscale("separate", song, "--method", "kaml", "-o", folder / "warm-up")
    for mix in (song, *looped([song], 10 / shorten, folder)):
        run = run_kamscale("separate", mix, "--method", "kaml", "--workers", 2, "-o", folder / f"stems{mix.suffix}")
        seconds = sf.info(mix).duration
        print(f"kaml, {seconds:.0f} s of stereo on two threads: {seconds / run.wall_s:.1f} times real time")


def chunks(song: Path, folder: Path, _: float) -> None:
    stems = {}
    for chunk_s in (4, 60):
        run_kamscale("separate", song, "--method", "kaml", "--chunk", chunk_s, "-o", folder / str(chunk_s))
        stems[chunk_s] = np.array([read(folder / str(chunk_s) / f"{it}.flac") for it in ("vocals", "accompaniment")])
    print(f"kaml, chunks of 4 and 60 s: samples differ by at most {np.abs(stems[4] - stems[60]).max():.1e}")
    print(f"  the stems' sum misses the mix by at most {np.abs(stems[4].sum(axis=0) - read(song)).max():.1e}")


def length(song: Path, folder: Path, shorten: float) -> None:
    for minutes in (4 / shorten, 40 / shorten):
        (mix,) = looped([song], minutes, folder)
        options = ("--method", "kaml", "--periodic", 15, "--memory", "1GB")
        run = run_kamscale("separate", mix, *options, "-o", folder / f"stems-{minutes}")
        print(
            f"kaml, 17 sources, {minutes:g} minutes of stereo in 1GB: peak {run.peak_bytes / 1e6:.0f} MB, "
            f"{run.wall_s / minutes:.1f} s a minute ({run.cpu_s / minutes:.1f} s of CPU)"
        )


def main() -> None:
    parts = {part.__name__: part for part in (hpss, kaml, chunks, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds stereo-song")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--shorten", type=float, default=1, help="divide the lengths by this, for a quick look")
    arguments = parser.parse_args()
    for name in arguments.only:
        with workspace() as folder:
            parts[name](arguments.data / "stereo-song" / "mixture.flac", folder, arguments.shorten)


if __name__ == "__main__":
    main()
