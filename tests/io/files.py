"""Audio files put together byte by byte, apart from the code under test."""

import io
import struct

import numpy as np
import soundfile as sf

from kamscale.io.outputs import plan_outputs

RATE = 48_000


def noise(channels=1, samples=1000, seed=0):
    """float32 (channel, sample), exact in 24 bits."""
    return (np.random.default_rng(seed).integers(-(2**22), 2**22, (channels, samples)) / 2**23).astype(np.float32)


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def bext(time_reference, description=b"", date=b"2026-03-01", loudness=b""):
    fields = struct.pack(
        "<256s64s10s8sQH64s190s", description, b"Recorder", date, b"20:00:00", time_reference, 2, b"U", loudness
    )
    return chunk(b"bext", fields + b"A=PCM\r\n")


def ixml(names=(), take="", more=""):
    """The tracks are listed backwards, since only their index counts."""
    tracks = [
        f"<TRACK><CHANNEL_INDEX>{n}</CHANNEL_INDEX><INTERLEAVE_INDEX>{n}</INTERLEAVE_INDEX><NAME>{name}</NAME></TRACK>"
        for n, name in enumerate(names, 1)
    ]
    listed = f"<TRACK_LIST><TRACK_COUNT>{len(names)}</TRACK_COUNT>{''.join(reversed(tracks))}</TRACK_LIST>"
    return chunk(b"iXML", f"<BWFXML><TAKE>{take}</TAKE>{more}{listed}</BWFXML>".encode())


def pcm24(audio):
    return (audio.T * 2**23).astype("<i4", order="C").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


def format_chunk(channels, rate=RATE, mask=None):
    plain = struct.pack("<HIIHH", channels, rate, 3 * channels * rate, 3 * channels, 24)
    if mask is None:
        return chunk(b"fmt ", b"\1\0" + plain)
    guid = bytes.fromhex("0100000000001000800000aa00389b71")
    return chunk(b"fmt ", b"\xfe\xff" + plain + struct.pack("<HHI", 22, 24, mask) + guid)


def wav_bytes(audio, before=b"", after=b"", rate=RATE, mask=None):
    body = b"WAVE" + format_chunk(len(audio), rate, mask) + before + chunk(b"data", pcm24(audio)) + after
    return b"RIFF" + struct.pack("<I", len(body)) + body


def write_wav(path, audio=None, *, at=None, names=(), take="", before=b"", after=b"", **options):
    """A 24-bit file; a Broadcast WAV if it starts `at` a time."""
    before = (b"" if at is None else bext(at)) + (ixml(names, take) if names or take else b"") + before
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(wav_bytes(noise() if audio is None else audio, before, after, **options))
    return path


def write_sparse_wav(path, channels, samples, ending, after=b""):
    """A file of gigabytes that takes no room: silence, and then `ending`. Its sizes wrap around at 4 GiB."""
    size, layout = 3 * channels * samples, format_chunk(channels)
    riff_size = 4 + len(layout) + 8 + size + len(after)
    with path.open("wb") as file:
        file.write(b"RIFF" + struct.pack("<I", riff_size % 2**32) + b"WAVE" + layout)
        file.write(b"data" + struct.pack("<I", size % 2**32))
        file.seek(size - 3 * ending.size, io.SEEK_CUR)
        file.write(pcm24(ending) + after)
    return path


def riff_chunks(data):
    found, position = {}, 12
    while position < len(data):
        name, size = struct.unpack_from("<4sI", data, position)
        found[name] = data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2
    return found


def render(take, output, gain=1.0, step=700):
    """An output's bytes, for the take's own audio times `gain`."""
    spans = [(start, min(start + step, output.stop)) for start in range(output.start, output.stop, step)]
    blocks = (output.encode(gain * take.read(a, b, output.rows), a)[0].tobytes() for a, b in spans)
    target = io.BytesIO()
    output.write(blocks, target)
    return target.getvalue()


def rendered(take, *range_and_rows, gain=1.0):
    (output,) = plan_outputs(take, *range_and_rows)
    return render(take, output, gain)


def decoded(data, dtype="float32"):
    """(channel, sample), as libsndfile reads it."""
    return sf.read(io.BytesIO(data), dtype=dtype, always_2d=True)[0].T
