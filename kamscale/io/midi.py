"""Scores: the notes of each part, in seconds, from MIDI files."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import mido
import numpy as np

from kamscale.errors import KamscaleError
from kamscale.io.folders import natural_key
from kamscale.io.limits import MAX_HOURS
from kamscale.io.location import Location, LocationLike, locate

_SUFFIXES = (".mid", ".midi", ".smf", ".rmi", ".kar")
_LARGEST_FILE_BYTES = 20_000_000
_DRUM_CHANNEL = 9
_SUSTAIN_PEDAL = 64
_DRUM_RING_S = 0.25  # a drum's note has no meaningful length


class Note(NamedTuple):
    start_s: float
    stop_s: float
    pitch: int
    channel: int

    @property
    def is_drum(self) -> bool:
        return self.channel == _DRUM_CHANNEL


@dataclass(frozen=True)
class Part:
    """`name` is the user's own text, and may be empty or repeated."""

    name: str
    notes: tuple[Note, ...]


def score_files(score: LocationLike) -> list[Location]:
    """The MIDI files of a folder, or the one file."""
    place = locate(score)
    if not place.exists():
        raise KamscaleError(f"The score {place} does not exist. Give a MIDI file, or a folder with one for each part.")
    if not place.is_dir():
        return [place]
    files = [file for file in place.iterdir() if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".")]
    if not files:
        raise KamscaleError(f"{place} holds no MIDI files (.mid). Export the score as MIDI, one file for each part.")
    return sorted(files, key=lambda file: natural_key(file.name))


def read_score(score: LocationLike) -> list[Part]:
    """One part for each of several files. A single file gives one a track, or one a channel if it has one track."""
    files = score_files(score)
    if len(files) > 1:
        return [Part(file.stem, tuple(note for track in _tracks(file) for note in track.notes)) for file in files]
    tracks = _tracks(files[0])
    if len(tracks) > 1:
        return tracks
    notes = tracks[0].notes
    channels = sorted({note.channel for note in notes})
    return [Part(f"channel {one + 1}", tuple(note for note in notes if note.channel == one)) for one in channels]


def _tracks(file: Location) -> list[Part]:
    """Those that have notes."""
    midi = _parse(file)
    ticks, seconds = _clock(midi)
    parts = []
    for number, track in enumerate(midi.tracks, 1):
        times_s = np.interp(np.cumsum([message.time for message in track], dtype=float), ticks, seconds)
        if notes := tuple(sorted(_notes(zip(times_s.tolist(), track, strict=True)))):
            parts.append(Part(_decoded(track.name).strip("\0 ") or f"track {number}", notes))
    if not parts:
        raise KamscaleError(f"{file} holds no notes. Export it again, or take it out of the score.")
    if max(note.stop_s for part in parts for note in part.notes) > MAX_HOURS * 3600:
        raise KamscaleError(f"{file} lasts more than {MAX_HOURS} hours, so its timing is damaged. Export it again.")
    return parts


def _parse(file: Location) -> mido.MidiFile:
    try:
        with file.open("rb") as stream:
            data = stream.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise KamscaleError(f"{file} cannot be read: {error.strerror or error}. Check its permissions.") from error
    start = data.find(b"MThd", 0, 256)  # RIFF and MacBinary wrap the same bytes
    if start < 0 or len(data) > _LARGEST_FILE_BYTES:
        cause = "is not a MIDI file" if start < 0 else "is over 20 MB, which no score needs"
        raise KamscaleError(f"{file} {cause}. Export the score's notes as a standard MIDI file (.mid).")
    try:
        midi = mido.MidiFile(file=io.BytesIO(data[start:]), clip=True)
        if midi.ticks_per_beat == 0 or (midi.ticks_per_beat < 0 and midi.ticks_per_beat & 0xFF == 0):
            raise ValueError("its ticks have no length")
    except (OSError, EOFError, ValueError, LookupError, mido.KeySignatureError) as error:
        raise KamscaleError(f"{file} is damaged: {str(error) or 'it is cut short'}. Export it again.") from error
    return midi


def _clock(midi: mido.MidiFile) -> tuple[list[int], list[float]]:
    """Ticks and their seconds, between which time runs evenly. Any track may set the tempo."""
    end = 1 + max((sum(message.time for message in track) for track in midi.tracks), default=0)
    if midi.ticks_per_beat < 0:  # timecode: frames a second, negated, and ticks a frame
        frames = -(midi.ticks_per_beat >> 8)
        return [0, end], [0, end / (29.97 if frames == 29 else frames) / (midi.ticks_per_beat & 0xFF)]
    tempos = {0: 500_000}
    for track in midi.tracks:
        tick = 0
        for message in track:
            tick += message.time
            if message.type == "set_tempo":
                tempos[tick] = message.tempo
    ticks, seconds = [*sorted(tempos), end], [0.0]
    for tick, following in pairwise(ticks):
        seconds.append(seconds[-1] + mido.tick2second(following - tick, midi.ticks_per_beat, tempos[tick]))
    return ticks, seconds


def _notes(events: Iterable[tuple[float, mido.Message]]) -> Iterator[Note]:
    """A note lasts until its key and the sustain pedal are both up, or the track ends."""
    held: dict[tuple[int, int], list[float]] = defaultdict(list)
    pedalled: dict[int, list[Note]] = {}
    now_s = 0.0
    for now_s, message in events:
        if message.type == "note_on" and message.velocity > 0:
            if message.channel == _DRUM_CHANNEL:
                yield Note(now_s, now_s + _DRUM_RING_S, message.note, message.channel)
            else:
                held[message.note, message.channel].append(now_s)
        elif message.type in ("note_on", "note_off") and (starts_s := held[message.note, message.channel]):
            note = Note(starts_s.pop(0), now_s, message.note, message.channel)
            if message.channel in pedalled:
                pedalled[message.channel].append(note)
            else:
                yield note
        elif message.is_cc(_SUSTAIN_PEDAL):
            if message.value >= 64:
                pedalled.setdefault(message.channel, [])
            else:
                yield from (note._replace(stop_s=now_s) for note in pedalled.pop(message.channel, []))
    yield from (note._replace(stop_s=now_s) for notes in pedalled.values() for note in notes)
    yield from (Note(start_s, now_s, *key) for key, starts_s in held.items() for start_s in starts_s)


def _decoded(name: str) -> str:
    """MIDI names no encoding. mido reads Latin-1; most programs now write UTF-8."""
    try:
        return name.encode("latin-1").decode("utf-8-sig")
    except UnicodeError:
        return name
