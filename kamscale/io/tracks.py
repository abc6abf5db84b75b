"""Tracks and their names."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from kamscale.io.containers.header import one_line
from kamscale.io.timeline import Lane


@dataclass(frozen=True, slots=True)
class Track:
    """One microphone's signal: channel `index`, from 0, of the file named `file`, and of its later parts if any."""

    name: str
    file: str
    index: int
    later_files: tuple[str, ...] = ()


def fold(name: str) -> str:
    """A name without the differences that people do not see or mean: letter case, Unicode form and spacing."""
    return one_line(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()))


def stem_of(file: str) -> str:
    return file.rpartition(".")[0] or file


def name_tracks(lanes: Sequence[Lane]) -> tuple[Track, ...]:
    """Each track has the recorder's name for it, or else its file's, as "piano ch2" in a polyphonic file."""
    channels = [(lane, index) for lane in lanes for index in range(lane.first.channels)]
    recorded = [name for lane in lanes for name in lane.first.slate.track_names or [""] * lane.first.channels]
    if len(set(recorded)) == 1 and len(lanes) > 1:  # one name on every file tells nothing apart
        recorded = [""] * len(channels)
    names = [
        name or (one_line(lane.first.path.stem) or "track") + (f" ch{index + 1}" if lane.first.channels > 1 else "")
        for name, (lane, index) in zip(recorded, channels, strict=True)
    ]
    return tuple(
        Track(name, lane.first.name, index, tuple(part.name for part in lane.parts[1:]))
        for name, (lane, index) in zip(made_unique(names), channels, strict=True)
    )


def made_unique(names: Sequence[str]) -> list[str]:
    """Names that occur twice become "Vox (1)" and "Vox (2)"."""
    counts = Counter(map(fold, names))
    taken, unique = set(counts), []
    for name in names:
        if counts[fold(name)] > 1:
            name = next(numbered for n in itertools.count(1) if fold(numbered := f"{name} ({n})") not in taken)
            taken.add(fold(name))
        unique.append(name)
    return unique
