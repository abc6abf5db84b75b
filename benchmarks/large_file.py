"""A file past 4 GiB goes into `kamscale debleed` and comes out whole.

    python -m benchmarks.large_file DATA

It needs 15 GB of disk under TMPDIR. The drums scene is looped into one polyphonic RF64 file, with a time reference,
track names, and a chunk after the audio. The result is read with libsndfile. `--oversized` writes the input as a plain
WAV file whose sizes have wrapped around, as some programs do.
"""

import argparse
import gzip
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import soundfile as sf

from benchmarks.common import gain_db, read, run_kamscale, workspace

AUDIO_BYTES = 2**32 + 2**28
TIME_REFERENCE = 3_456_000_000


def chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def write_long_take(path: Path, loop: np.ndarray, rate: int, metadata: tuple[bytes, bytes], oversized: bool) -> int:
    """Repeat int32 `loop`, (sample, channel), as 24 bits until the file is past 4 GiB. Returns how often."""
    frames = loop.astype("<i4").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    repeats = 2 * (AUDIO_BYTES // len(frames) // 2 + 1)
    size, frame_bytes = repeats * len(frames), 3 * loop.shape[1]
    before = chunk(b"fmt ", struct.pack("<HHIIHH", 1, loop.shape[1], rate, rate * frame_bytes, frame_bytes, 24))
    before += metadata[0]
    riff_size = 12 + len(before) + size + len(metadata[1])
    with path.open("wb") as file:
        if oversized:
            file.write(b"RIFF" + struct.pack("<I", riff_size % 2**32) + b"WAVE" + before)
            file.write(b"data" + struct.pack("<I", size % 2**32))
        else:
            sizes = chunk(b"ds64", struct.pack("<QQQI", riff_size + 36, size, size // frame_bytes, 0))
            file.write(b"RF64\xff\xff\xff\xffWAVE" + sizes + before + b"data\xff\xff\xff\xff")
        for _ in range(repeats):
            file.write(frames)
        file.write(metadata[1])
    return repeats


def check_long_take(scene: Path, oversized: bool) -> dict[str, bool]:
    microphones = sorted((scene / "mics").iterdir())
    loop = np.stack([sf.read(file, dtype="int32")[0] for file in microphones], axis=1)
    tracks = "".join(
        f"<TRACK><INTERLEAVE_INDEX>{index}</INTERLEAVE_INDEX><NAME>{file.stem}</NAME></TRACK>"
        for index, file in enumerate(microphones, 1)
    )
    bext = chunk(b"bext", struct.pack("<338xQ256x", TIME_REFERENCE))
    ixml = chunk(b"iXML", f"<BWFXML><TRACK_LIST>{tracks}</TRACK_LIST></BWFXML>".encode())
    truths = {
        row: read(path)[:, 0] for row, file in enumerate(microphones) if (path := scene / "truth" / file.name).exists()
    }
    passed = [row for row in range(len(microphones)) if row not in truths]
    with workspace() as folder:
        source, result = folder / "take.wav", folder / "clean" / "take.wav"
        repeats = write_long_take(source, loop, sf.info(microphones[0]).samplerate, (bext, ixml), oversized)
        run = run_kamscale("debleed", source, "-o", result.parent, "--memory", "1GB")
        info, gains_db, is_passed_through = sf.info(result), [], True
        for block in sf.blocks(result, len(loop), dtype="int32"):
            is_passed_through &= np.array_equal(block[:, passed], loop[:, passed])
            gains = [gain_db(truth, loop[:, row] / 2**31, block[:, row] / 2**31) for row, truth in truths.items()]
            gains_db.append(float(np.mean(gains)))
        with result.open("rb") as file:
            head = file.read(4096)
            file.seek(-len(ixml), 2)
            has_metadata = bext in head and file.read() == ixml
        print(f"{source.stat().st_size / 2**30:.2f} GiB in, {result.stat().st_size / 2**30:.2f} GiB out")
    print(f"{run.wall_s:.0f} s, {run.cpu_s:.0f} s of CPU, peak {run.peak_bytes / 1e6:.0f} MB")
    print(f"mean gain in each of {repeats} loops: {min(gains_db):.2f} to {max(gains_db):.2f} dB")
    return {
        "24-bit RF64 of the same length": (info.format, info.subtype, info.frames)
        == ("RF64", "PCM_24", repeats * len(loop)),
        "overheads bit for bit": is_passed_through,
        "every loop cleaner": min(gains_db) > 0,
        "bext and iXML kept": has_metadata,
        "within 1 GB": run.peak_bytes <= 1e9,
    }


def check_real_rf64(packed: Path) -> dict[str, bool]:
    with workspace() as folder:
        source, result = folder / packed.stem, folder / "clean" / packed.stem
        with gzip.open(packed) as file, source.open("wb") as target:
            shutil.copyfileobj(file, target)
        run = run_kamscale("debleed", source, "-o", result.parent, "--memory", "1GB")
        print(f"{source.name}: {run.wall_s:.0f} s, {run.cpu_s:.0f} s of CPU, peak {run.peak_bytes / 1e6:.0f} MB")
        before, after = sf.info(source), sf.info(result)
        return {
            f"{source.name} keeps its format and length": all(
                getattr(before, field) == getattr(after, field)
                for field in ("format", "subtype", "channels", "samplerate", "frames")
            ),
            f"{source.name} keeps its other bytes": _around_audio(source) == _around_audio(result),
        }


def _around_audio(path: Path) -> tuple[bytes, bytes]:
    """Of an RF64 file, all after the sizes but the samples."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
        start = head.index(b"data\xff\xff\xff\xff") + 8
        file.seek(start + struct.unpack_from("<Q", head, 28)[0])
        return head[48:start], file.read()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of measurement data")
    parser.add_argument("--oversized", action="store_true", help="a plain WAV file as the input")
    parser.add_argument("--real", action="store_true", help="instead, the packed RF64 files in formats/rf64")
    arguments = parser.parse_args()
    checks: dict[str, bool] = {}
    if arguments.real:
        for packed in sorted((arguments.data / "formats" / "rf64").glob("*.gz")):
            checks |= check_real_rf64(packed)
    else:
        checks = check_long_take(arguments.data / "drums", arguments.oversized)
    for claim, holds in checks.items():
        print(f"{'ok' if holds else 'FAILED':7}{claim}")
    sys.exit(0 if checks and all(checks.values()) else 1)


if __name__ == "__main__":
    main()
