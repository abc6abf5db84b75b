"""A small piece for two instruments, as notes, MIDI files and sound."""

import mido
import numpy as np

from tests.helpers import RATE


def compose(seconds=12.0, seed=0):
    """`(start_s, stop_s, pitch)` rows for each part."""
    rng = np.random.default_rng(seed)
    parts = {}
    for name, pitches, lengths_s in (("cello", range(48, 60), (0.5, 0.9)), ("flute", range(64, 79), (0.25, 0.5))):
        edges_s = 0.3 + np.cumsum([0, *rng.uniform(*lengths_s, int(seconds / lengths_s[0]))])
        edges_s = edges_s[edges_s < seconds - 0.3]
        parts[name] = np.column_stack([edges_s[:-1], edges_s[1:], rng.choice(pitches, len(edges_s) - 1)])
    return parts


def perform(notes, seconds=12.0, rate=RATE):
    audio = np.zeros(round(seconds * rate), np.float32)
    for start_s, stop_s, pitch in notes:
        time_s = np.arange(round((stop_s - start_s) * rate)) / rate
        phase = 2 * np.pi * 440 * 2 ** ((pitch - 69) / 12) * time_s
        envelope = np.minimum(1, np.minimum(time_s, time_s[::-1]) / 0.02) * np.exp(-time_s)
        first = round(start_s * rate)
        audio[first : first + len(time_s)] += 0.1 * envelope * sum(np.sin(h * phase) / h for h in range(1, 5))
    return audio


def track_of(notes, name=None, channel=0):
    """At mido's default of 960 ticks a second."""
    events = sorted((round(960 * note[edge]), 64 * (1 - edge), int(note[2])) for note in notes for edge in (0, 1))
    track, now = mido.MidiTrack([] if name is None else [mido.MetaMessage("track_name", name=name)]), 0
    for tick, velocity, pitch in events:
        track.append(mido.Message("note_on", note=pitch, velocity=velocity, channel=channel, time=tick - now))
        now = tick
    return track


def write_score(folder, parts):
    folder.mkdir(exist_ok=True)
    for name, notes in parts.items():
        mido.MidiFile(tracks=[track_of(notes)]).save(folder / f"{name}.mid")
    return folder
