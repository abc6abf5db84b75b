"""What the benchmarks share: running the real command, the measures, long inputs, and the floor."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import soundfile as sf
from scipy import fft

KAMSCALE = (sys.executable, "-m", "kamscale")


@dataclass(frozen=True)
class Measured:
    wall_s: float
    cpu_s: float
    peak_bytes: int


def run_kamscale(*arguments: object) -> Measured:
    """Run the command quietly. The peak is of resident memory, summed over its process tree."""
    began, cpu_before = time.perf_counter(), _children_cpu_s()
    peak_bytes = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([*KAMSCALE, *map(str, arguments)], stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                peak_bytes = max(peak_bytes, sum(map(_peak_bytes, [process, *process.children(recursive=True)])))
            time.sleep(0.1)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read())
    return Measured(time.perf_counter() - began, _children_cpu_s() - cpu_before, peak_bytes)


@contextmanager
def workspace() -> Iterator[Path]:
    """A folder that is deleted afterwards. Set TMPDIR to put it on a large disk."""
    with tempfile.TemporaryDirectory(prefix="kamscale-benchmark-") as folder:
        yield Path(folder)


def read(path: Path) -> np.ndarray:
    """`(sample, channel)`, float64."""
    return sf.read(path, always_2d=True)[0]


def sdr_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    """The plain signal-to-distortion ratio."""
    return float(10 * np.log10((np.sum(reference**2) + 1e-20) / (np.sum((reference - estimate) ** 2) + 1e-20)))


def gain_db(reference: np.ndarray, given: np.ndarray, estimate: np.ndarray) -> float:
    return sdr_db(reference, estimate) - sdr_db(reference, given)


def kept_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    """The level of the reference within the estimate: 0 is all of it."""
    return float(20 * np.log10(abs(np.vdot(reference, estimate)) / np.vdot(reference, reference) + 1e-20))


def looped(files: Sequence[Path], minutes: float, folder: Path) -> list[Path]:
    """Each file repeated to a length, as 24-bit WAV. Good for speed and memory, not for quality."""
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        loop, rate = sf.read(file, dtype="int32", always_2d=True)
        left = round(60 * minutes * rate)
        container = "WAV" if 3 * left * loop.shape[1] < 4e9 else "RF64"
        with sf.SoundFile(folder / f"{file.stem}.wav", "w", rate, loop.shape[1], "PCM_24", format=container) as long:
            while left > 0:
                long.write(loop[:left])
                left -= len(loop)
    os.sync()  # or the run under test would share the disk with this write
    return [folder / f"{file.stem}.wav" for file in files]


def floor_s(files: Sequence[Path]) -> float:
    """The least that any spectral processor does, on one thread: read, STFT, inverse and write.

    It uses soundfile and SciPy alone: 4096 points at 75% overlap in float32, 64 frames at a time.
    """
    size, hop, frames = 4096, 1024, 64
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    inverse_window = window / 1.5
    with workspace() as folder:
        began = time.perf_counter()
        for file in files:
            with sf.SoundFile(file) as source:
                layout = (source.samplerate, source.channels, source.subtype)
                with sf.SoundFile(folder / file.name, "w", *layout, format=source.format) as target:
                    summed = np.zeros((source.channels, (frames + 3) * hop), np.float32)
                    options = {"dtype": "float32", "always_2d": True, "fill_value": 0}
                    for block in source.blocks(summed.shape[1], size - hop, **options):
                        cut = np.lib.stride_tricks.sliding_window_view(block.T, size, axis=1)[:, ::hop]
                        waves = fft.irfft(fft.rfft(cut * window)) * inverse_window
                        for part in range(0, size, hop):
                            hops = summed[:, part : part + frames * hop].reshape(-1, frames, hop)
                            hops += waves[:, :, part : part + hop]
                        target.write(summed[:, : frames * hop].T)
                        summed[:, : size - hop] = summed[:, frames * hop :]
                        summed[:, size - hop :] = 0
        return time.perf_counter() - began


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the high-water mark, which no sampling can miss."""
    status = Path(f"/proc/{process.pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    marks = [1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
    return max([process.memory_info().rss, *marks])


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
