"""Small inputs that many tests share."""

import subprocess
import sys

import numpy as np
import soundfile as sf
import xarray as xr

from kamscale.dsp import synthesis

RATE = 8000


def scene(seconds=6.0, seed=0, rate=RATE):
    """Microphones with reverberant bleed, and their truths, by name. The guitar has two."""
    rng = np.random.default_rng(seed)
    parts = synthesis.band(seconds, rate, rng)
    mics, truths = {}, {}
    for name in ("vocal", "guitar_1", "guitar_2", "bass", "room"):
        own = name.split("_")[0]
        images = {part: synthesis.heard(dry, 0.3 if part == own else 1.4, rate, rng) for part, dry in parts.items()}
        images.pop("drums")
        mics[name] = sum(images.values()) + 1e-4 * rng.standard_normal(round(seconds * rate))
        if own in images:
            truths[name] = images[own]
    return mics, truths


VOICES = {"vocal": "vocal", "guitar_1": "guitar", "guitar_2": "guitar", "bass": "bass", "room": ""}


def write_take(folder, mics, subtype="PCM_24", suffix=".wav", rate=RATE):
    folder.mkdir(parents=True, exist_ok=True)
    for name, audio in mics.items():
        sf.write(folder / f"{name}{suffix}", audio, rate, subtype)
    return folder


def write_map(path, voices=VOICES, suffix=".wav"):
    names = list(dict.fromkeys(filter(None, voices.values())))
    rows = [[f"{track}{suffix}", *(str(int(voice == name)) for name in names)] for track, voice in voices.items()]
    path.write_text("\n".join(",".join(row) for row in [["Channels", *names], *rows]))
    return path


def recording(mics, voices=VOICES, rate=RATE):
    """A Dataset as a researcher would make it from arrays."""
    return xr.Dataset(
        {"audio": (("channel", "sample"), np.array(list(mics.values()), np.float32))},
        {"channel": list(mics), "voice": ("channel", [voices[name] for name in mics])},
        {"sample_rate": rate},
    )


def audio_in(folder):
    return {
        file.stem: sf.read(file)[0] for file in sorted(folder.iterdir()) if file.suffix in (".wav", ".flac", ".aiff")
    }


def largest_difference(one, other):
    one, other = audio_in(one), audio_in(other)
    assert one and one.keys() == other.keys()
    return max(np.abs(one[name] - other[name]).max() for name in one)


def sdr_db(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def command(*arguments):
    return [sys.executable, "-m", "kamscale", *map(str, arguments)]


def kamscale(*arguments, **options):
    """The real command, in its own process."""
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=280, check=False, **options)
