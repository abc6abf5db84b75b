"""A small synthetic band and a room, for the demo, the notebooks and the tests."""

from collections.abc import Callable

import numpy as np
from scipy import signal

_BEAT_S = 0.5
_CHORDS = ((57, 60, 64), (53, 57, 60), (55, 60, 64), (55, 59, 62))  # MIDI pitches, a bar each
_SCALE = (60, 62, 64, 67, 69, 72, 74)
_VOWELS_HZ = ((800, 1200, 2800), (400, 2000, 2800), (450, 800, 2830))
_SOUND_M_PER_S = 343


def band(duration_s: float, rate: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Dry parts of equal level: a melody that never repeats, over a guitar, a bass and drums that do."""
    parts = {name: np.zeros(round(duration_s * rate)) for name in ("vocal", "guitar", "bass", "drums")}

    def play(part: str, beat: float, length_s: float, sound: Callable[[np.ndarray], np.ndarray]) -> None:
        room = parts[part][round(beat * _BEAT_S * rate) :][: round(length_s * rate)]
        time_s = np.arange(len(room)) / rate
        room += sound(time_s) * np.minimum(1, (length_s - time_s) / 0.03)

    for beat in range(int(np.ceil(duration_s / _BEAT_S))):
        bar, chord = beat // 4, _CHORDS[beat // 4 % 4]
        if bar % 8 != 6:
            play("bass", beat, 0.45, _plucked(chord[0] - 24 + 12 * (beat % 4 == 3), rate, brightness=1.6))
        if bar % 8 != 3:
            for half in (0, 1):
                play("guitar", beat + half / 2, 0.7, _plucked(chord[(2 * beat + half) % 3], rate, brightness=0.9))
        play("drums", beat, 0.25, _snare(rng) if beat % 2 else _kick)
        play("drums", beat + 0.5, 0.1, _hihat(rng))
    beat_now = 2.0
    while beat_now * _BEAT_S < duration_s:
        beats = rng.choice([0.5, 1, 1, 1.5, 2])
        if rng.random() < 0.75:
            play("vocal", beat_now, beats * _BEAT_S, _sung(rng.choice(_SCALE), rng, rate))
        beat_now += beats
    return {name: 0.05 * part / max(part.std(), 1e-9) for name, part in parts.items()}


def heard(sound: np.ndarray, distance_m: float, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A sound at a distance in a room: the direct wave, which falls with distance, and a tail, which does not."""
    reverberation_s, critical_distance_m = 0.45, 1.5
    time_s = np.arange(round(reverberation_s * rate)) / rate
    tail = signal.lfilter([1], [1, -0.5], rng.standard_normal(len(time_s))) * 10 ** (-3 * time_s / reverberation_s)
    tail[time_s < 0.004] = 0
    response = tail / np.linalg.norm(tail) / critical_distance_m
    response[0] = 1 / distance_m
    delay = np.zeros(round(distance_m / _SOUND_M_PER_S * rate))
    return 0.3 * signal.oaconvolve(sound, np.concatenate([delay, response]))[: len(sound)]


def _hertz(pitch: float) -> float:
    return 440 * 2 ** ((pitch - 69) / 12)


def _harmonics(pitch: float, rate: int) -> np.ndarray:
    return np.arange(1, min(24, int(0.45 * rate / _hertz(pitch))) + 1)[:, None]


def _plucked(pitch: float, rate: int, *, brightness: float) -> Callable[[np.ndarray], np.ndarray]:
    def sound(time_s: np.ndarray) -> np.ndarray:
        number = _harmonics(pitch, rate)
        partials = np.sin(2 * np.pi * _hertz(pitch) * number * time_s) * np.exp(-time_s * (3 + 0.6 * number))
        return (partials / number**brightness).sum(axis=0) * np.minimum(1, time_s / 0.004)

    return sound


def _sung(pitch: float, rng: np.random.Generator, rate: int) -> Callable[[np.ndarray], np.ndarray]:
    formants_hz, glide = np.array(_VOWELS_HZ[rng.integers(len(_VOWELS_HZ))]), rng.uniform(-0.08, 0.04)

    def sound(time_s: np.ndarray) -> np.ndarray:
        number = _harmonics(pitch, rate)
        bend = 1 + 0.02 * np.sin(2 * np.pi * 5.5 * time_s) + glide * np.exp(-time_s / 0.08)
        phase = 2 * np.pi * np.cumsum(_hertz(pitch) * bend) / rate
        resonance = (1 / (1 + ((number * _hertz(pitch) - formants_hz) / 150) ** 2)).sum(axis=1, keepdims=True)
        return (np.sin(number * phase) * (0.2 + resonance) / number).sum(axis=0) * np.minimum(1, time_s / 0.04)

    return sound


def _kick(time_s: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * (55 * time_s + 2.5 * (1 - np.exp(-time_s / 0.03)))) * np.exp(-time_s / 0.06)


def _snare(rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    return lambda t: (0.5 * rng.standard_normal(len(t)) + 0.5 * np.sin(2 * np.pi * 190 * t)) * np.exp(-t / 0.045)


def _hihat(rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    return lambda t: 0.12 * np.diff(rng.standard_normal(len(t) + 1)) * np.exp(-t / 0.02)
