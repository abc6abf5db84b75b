"""Small mixes whose parts are known."""

import numpy as np
import xarray as xr

RATE = 8000


def song(seconds=8.0, channels=2, seed=0, period_s=1.024, rate=RATE):
    """A gliding voice and a looped accompaniment, `(channel, sample)` each, placed differently."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    pitch_hz = 300 + 90 * np.sin(2.3 * time + seed) + 40 * np.sin(7.1 * time)
    voice = sum(np.sin(2 * np.pi * n * np.cumsum(pitch_hz) / rate) / n for n in range(1, 6))
    bar = time[: round(period_s * rate)]
    notes = zip(rng.uniform(110, 2500, 12), rng.uniform(0, period_s, 12), strict=True)
    loop = sum(np.sin(2 * np.pi * hertz * bar) * np.exp(-5 * ((bar - onset) % period_s)) for hertz, onset in notes)
    band = np.resize(loop + 0.3 * rng.standard_normal(len(bar)) * np.exp(-12 * bar), len(time))
    voice = np.array([np.roll(voice, channel) * (1 - 0.2 * channel) for channel in range(channels)])
    band = np.array([np.roll(band, -2 * channel) * (0.6 + 0.2 * channel) for channel in range(channels)])
    return 0.08 * voice, 0.1 * band + 1e-3 * rng.standard_normal(band.shape)


def dataset(audio, rate=RATE):
    return xr.Dataset({"audio": (("channel", "sample"), np.asarray(audio, np.float32))}, attrs={"sample_rate": rate})


def gain_db(truth, mix, estimate):
    return 10 * np.log10(np.sum((truth - mix) ** 2) / np.sum((truth - estimate) ** 2))


def plain_neighbours(magnitude, count, gap, reach):
    """Each frame's most similar frames, by brute force."""
    unit = magnitude / np.linalg.norm(magnitude, axis=1, keepdims=True)
    for own, similarity in enumerate(unit @ unit.T):
        taken = [own]
        for frame in np.argsort(-similarity):
            if len(taken) < count and abs(frame - own) <= reach and all(abs(frame - other) >= gap for other in taken):
                taken.append(frame)
        yield taken
