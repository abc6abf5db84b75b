"""Laying files out in time: joining the parts of a split take, and aligning tracks by their time references."""

import difflib
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from kamscale.io.audio_file import AudioFile, clock
from kamscale.io.folders import natural_key

_SPLIT_SIZES = (2e9, 2**31, 4e9, 2**32)  # where recorders start a new file
_UNSET = 2**64 - 1
_PART_WORDS = re.compile(r"part|pt|split|cont|continued|teil|[a-h]")


@dataclass(eq=False)
class Lane:
    """The files that hold the same tracks, one after another. `start` is in samples since midnight, if known."""

    parts: list[AudioFile] = field(repr=False)
    start: int | None

    @property
    def first(self) -> AudioFile:
        return self.parts[0]

    @property
    def samples(self) -> int:
        return sum(part.samples for part in self.parts)

    @property
    def stop(self) -> int:
        return (self.start or 0) + self.samples


def join_parts(files: Sequence[AudioFile]) -> list[Lane]:
    """Lanes in the order of their first files."""
    starting: dict[tuple, list[Lane]] = defaultdict(list)
    lanes = [Lane([file], start) for file, start in zip(files, _start_times(files), strict=True)]
    for lane in sorted(lanes, key=lambda lane: natural_key(lane.first.name)):
        if lane.start is not None:
            starting[lane.start, _tracks_key(lane.first)].append(lane)
    ending: dict[tuple, list[Lane]] = defaultdict(list)
    for (start, tracks), later in sorted(starting.items(), key=lambda item: item[0][0]):
        before = _pair(ending.pop((start, tracks), []), later)
        for lane in later:
            if (earlier := before.get(lane)) and not _is_another_take(earlier.parts[-1], lane.first):
                earlier.parts.append(lane.parts.pop())
                lane = earlier
            ending[lane.stop, tracks].append(lane)
    return _join_full_files([lane for lane in lanes if lane.parts])


def _start_times(files: Sequence[AudioFile]) -> list[int | None]:
    """Time references, with a day added to those of a take that ran past midnight."""
    day = 86_400 * files[0].sample_rate
    stated = (file.slate.time_reference if file.samples else None for file in files)
    starts = [None if start == _UNSET else start for start in stated]
    stamped = sorted((start, index) for index, start in enumerate(starts) if start is not None)
    evening = [(start, start + files[index].samples) for start, index in stamped if day / 2 < start < day]
    reach = max((stop for _, stop in evening), default=0)
    for start, index in stamped:
        if start + day <= reach and start < evening[0][0]:
            starts[index] = start + day
            reach = max(reach, start + day + files[index].samples)
    return starts


def _tracks_key(file: AudioFile) -> tuple:
    """What the parts of one lane share: their tracks' names, or else the words of their own."""
    words = (word for word in re.findall(r"[^\W\d_]+", file.path.stem.casefold()) if not _PART_WORDS.fullmatch(word))
    return file.channels, file.slate.track_names or tuple(words)


def _pair(earlier: list[Lane], later: list[Lane]) -> dict[Lane, Lane]:
    """For each later lane, the earlier one that it continues. Both lists are in the order of their names."""
    if len(earlier) == len(later):
        return dict(zip(later, earlier, strict=True))

    def likeness(pair: tuple[Lane, Lane]) -> float:
        return difflib.SequenceMatcher(None, pair[0].first.name, pair[1].parts[-1].name).ratio()

    pairs: dict[Lane, Lane] = {}
    for lane, before in sorted(((lane, before) for lane in later for before in earlier), key=likeness, reverse=True):
        if lane not in pairs and before not in pairs.values():
            pairs[lane] = before
    return pairs


def _is_full(file: AudioFile) -> bool:
    return any(0.97 * size <= file.size <= size for size in _SPLIT_SIZES)


def _is_another_take(before: AudioFile, after: AudioFile) -> bool:
    """With timecode that runs only while recording, each take starts where the last one stopped."""
    is_one_family = before.slate.family and before.slate.family == after.slate.family
    return before.slate.take != after.slate.take and not is_one_family and not _is_full(before)


def _join_full_files(lanes: list[Lane]) -> list[Lane]:
    """Some desks stamp no time. Their parts are polyphonic, numbered in turn, and full but for the last."""
    if len({_tracks_key(lane.first) for lane in lanes}) > 1 or any(lane.start or lane.parts[1:] for lane in lanes):
        return lanes
    *full, last = files = sorted((lane.first for lane in lanes), key=lambda file: natural_key(file.name))
    is_split = full and last.channels > 2 and last.samples < full[0].samples and all(map(_is_full, full))
    return [Lane(files, None)] if is_split else lanes


def align(lanes: Sequence[Lane]) -> tuple[list[int], list[str]]:
    """Where each lane of one take starts on its timeline, in samples; and warnings."""
    stamped = [lane for lane in lanes if lane.start is not None]
    origin = min((lane.start or 0 for lane in stamped), default=0)
    start_by_length = {lane.samples: (lane.start or 0) - origin for lane in reversed(stamped)}
    offsets = [start_by_length.get(lane.samples, 0) if lane.start is None else lane.start - origin for lane in lanes]
    rate, warnings = lanes[0].first.sample_rate, []
    if any(offsets):
        late = [f"{lane.first.name} at {clock(at / rate)}" for lane, at in zip(lanes, offsets, strict=True) if at]
        warnings.append(f"The tracks start at different times, and were aligned by time reference: {some(late)}.")
    unstamped = [lane for lane in lanes if lane.start is None]
    if unstamped and (any(offsets) or len({lane.samples for lane in lanes}) > 1):
        warnings.append(
            f"The files differ in length or start, and there is no time reference in "
            f"{some([lane.first.name for lane in unstamped])}. They are taken to start together with the others."
        )
    return offsets, warnings


def some(names: Sequence[str], limit: int = 6) -> str:
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")
