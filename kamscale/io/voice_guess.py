"""Working out the voice map from the tracks' names.

When in doubt, two tracks become one voice: that only leaves the bleed between them, while two voices for one instrument
would each take it from the other.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from kamscale.errors import warn
from kamscale.io import vocabulary as known
from kamscale.io.name_words import Reading, Word, read_names
from kamscale.io.timeline import some
from kamscale.io.tracks import Track, fold, made_unique


def guess_voices(tracks: Sequence[Track]) -> tuple[str, ...]:
    """Each track's voice, or "" for a track that passes through. Names that give fewer than two make each a voice."""
    readings = read_names(tracks)
    groups = _group(readings)
    names = [_voice_name(readings[rows[0]], tracks[rows[0]], readings) for rows in groups]
    if len(groups) < 2:
        microphones = [row for row, reading in enumerate(readings) if reading.role != "not a microphone"]
        groups = [[row] for row in microphones or range(len(tracks))]
        names = [tracks[row].name for (row,) in groups]
    repeats = Counter(map(fold, names))
    names = [
        name if repeats[fold(name)] == 1 else tracks[rows[0]].name for name, rows in zip(names, groups, strict=True)
    ]
    voice_of = {row: name for name, rows in zip(made_unique(names), groups, strict=True) for row in rows}
    voices = tuple(voice_of.get(row, "") for row in range(len(tracks)))
    for doubt in doubts(tracks, voices):
        warn(doubt)
    return voices


def doubts(tracks: Sequence[Track], voices: Sequence[str]) -> list[str]:
    """Warnings about voices whose tracks are named like one instrument, or like a mix or a copy."""
    readings = read_names(tracks)
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row, reading in enumerate(readings):
        if voices[row] and reading.role == "spot":
            if reading.families and reading.families <= known.USUALLY_ONE:
                alike[tuple(word for word in reading.key if not word.isdecimal())].append(row)
            elif reading.detail and reading.number is None:
                alike[reading.key].append(row)
    found = [
        f"By their names, {some([tracks[row].name for row in rows])} may be one instrument, but they are different "
        "voices, which would thin each other out. If they are one, give them the same voice in the map."
        for rows in alike.values()
        if len({voices[row] for row in rows}) > 1
    ]
    mixes = [row for row, reading in enumerate(readings) if reading.role == "not a microphone"]
    heard = {voice for row, voice in enumerate(voices) if row not in mixes}
    if any(heard) and (voiced := [tracks[row].name for row in mixes if voices[row] and voices[row] not in heard]):
        found.append(
            f"By name, {some(voiced)} may be a mix or a copy of other tracks, which as a voice would damage them. "
            "If so, leave its voice empty in the map."
        )
    return found


def _group(readings: Sequence[Reading]) -> list[list[int]]:
    groups: dict[object, list[int]] = defaultdict(list)
    twins = Counter((reading.key, reading.detail, reading.number) for reading in readings)
    for row, reading in enumerate(readings):
        has_twin = twins[reading.key, reading.detail, reading.number] > 1 and not reading.detail
        is_usually_one = reading.families and reading.families <= known.USUALLY_ONE
        if reading.role == "unknown" or (reading.role == "spot" and has_twin and not is_usually_one):
            groups[row].append(row)
        elif reading.role == "spot":
            player = _player_number(reading, readings)
            groups[reading.key, player and player.key].append(row)
    return list(groups.values())


def _player_number(reading: Reading, readings: Sequence[Reading]) -> Word | None:
    """The closing number, if it counts players (tom_2) and not microphones (violin1_2, horn_2)."""
    if reading.number is None or any(word.isdecimal() for word in reading.key):
        return None
    if reading.families & known.ONE_MICROPHONE_EACH:
        return reading.number
    if not reading.families & known.OFTEN_SEVERAL:
        return None
    numbered = Counter(
        other.key
        for other in readings
        if other.number
        and not other.families & known.ONE_MICROPHONE_EACH
        and (not other.families & known.OFTEN_SEVERAL or other.key[-1].isdecimal())
    )
    return None if max(numbered.values(), default=0) > 1 else reading.number


def _voice_name(reading: Reading, track: Track, readings: Sequence[Reading]) -> str:
    if reading.role == "unknown":
        return track.name
    words = [*reading.source, *filter(None, [_player_number(reading, readings)])]
    return words[0].text + "".join(word.gap[-1:].replace("(", " ") + word.text for word in words[1:])
