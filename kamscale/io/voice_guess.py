"""Working out the voice map from the tracks' names.

When in doubt, two tracks become one voice: that only leaves the bleed between them, while two voices for one instrument
would each take it from the other.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from kamscale.errors import warn
from kamscale.io import vocabulary as known
from kamscale.io.timeline import some
from kamscale.io.tracks import Track, fold, made_unique, stem_of

_PIECE = re.compile(r"([\W_]*)(\d+|[^\W\d_]+)")
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_EDITOR_MARKS = re.compile(r" \(\d+\)$|#\d+(\.\d+)?$|\.dup\d+")
_RECORDER_MIX = re.compile(r"(tr[ _-]?(l_?r|l|r)|(?<![a-z])l_r|\d_(lr)?mix)([_-]\d+)?$")
_SAFETY_COPY = re.compile(r"(?<=\d)_d([_-]\d+)?$|(?<![^ _(])-\d+ ?db\)?$")
_KEYWORDS = known.AMBIENCE | known.AMBIENCE_ALONE | known.NOT_A_MICROPHONE | set(known.FAMILY)
_ALL_WORDS = _KEYWORDS | known.PLACES | known.SIDES | known.REGISTERS | known.SAYS_NOTHING


class _Word(NamedTuple):
    gap: str  # what stands before it
    text: str
    key: str  # in lower case, without accents or leading zeros


@dataclass(frozen=True)
class _Reading:
    """What a name says. Tracks with the same `source` and different `detail` are microphones on one instrument."""

    role: Literal["spot", "unknown", "ambience", "not a microphone"]
    source: tuple[_Word, ...] = ()
    detail: tuple[str, ...] = ()
    number: _Word | None = None  # a closing _2, which counts either microphones or players

    @property
    def key(self) -> tuple[str, ...]:
        words = [known.SYNONYM.get(word.key, word.key) for word in self.source]
        return tuple(word for word in words if (word, "hihat" in words) != ("hi", True))

    @property
    def families(self) -> set[str]:
        return _families(self.source)


def guess_voices(tracks: Sequence[Track]) -> tuple[str, ...]:
    """Each track's voice, or "" for a track that passes through. Names that give fewer than two make each a voice."""
    readings = _read_names(tracks)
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
    readings = _read_names(tracks)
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


def _group(readings: Sequence[_Reading]) -> list[list[int]]:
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


def _player_number(reading: _Reading, readings: Sequence[_Reading]) -> _Word | None:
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


def _voice_name(reading: _Reading, track: Track, readings: Sequence[_Reading]) -> str:
    if reading.role == "unknown":
        return track.name
    words = [*reading.source, *filter(None, [_player_number(reading, readings)])]
    return words[0].text + "".join(word.gap[-1:].replace("(", " ") + word.text for word in words[1:])


def _read_names(tracks: Sequence[Track]) -> list[_Reading]:
    channels = Counter(track.file for track in tracks)
    stems = {file: _without_session(words) for file, words in _stem_words(list(channels)).items()}
    folded_stems = {fold(stem_of(file)) for file in channels}
    readings = []
    for track in tracks:
        stem, name = fold(stem_of(track.file)), fold(_EDITOR_MARKS.sub("", track.name))
        is_named_by_file = name in (fold(_EDITOR_MARKS.sub("", stem)), f"{stem} ch{track.index + 1}")
        is_copy = any(_SAFETY_COPY.search(text) for text in (stem, name)) or (
            stem.endswith("_d") and stem[:-2] in folded_stems
        )
        reading = _Reading("unknown") if is_named_by_file else _read(_without_session(_split(track.name)))
        if is_copy or _RECORDER_MIX.search(name) or (_RECORDER_MIX.search(stem) and _is_unnamed(stems[track.file])):
            reading = _Reading("not a microphone")
        elif reading.role == "unknown" and (is_named_by_file or channels[track.file] <= 2):
            reading = _read_file_name(stems[track.file], track.index, channels[track.file], len(channels))
        readings.append(reading)
    return readings


def _is_unnamed(words: Sequence[_Word]) -> bool:
    return not _families(words)


def _read_file_name(words: list[_Word], index: int, channels: int, files: int) -> _Reading:
    """A stereo file is one source, and so is a wider one that is named after an instrument."""
    reading = _read(words)
    if channels == 1:
        return reading
    if files == 1 or (reading.role == "spot" and channels > 2 and not reading.families):
        return _Reading("unknown")
    return _Reading(reading.role, reading.source, (*reading.detail, f"channel {index}"), reading.number)


def _split(name: str) -> list[_Word]:
    words = []
    name = known.MICROPHONE_MODEL.sub(lambda model: _model_as_place(name, model), _EDITOR_MARKS.sub("", name))
    for gap, piece in _PIECE.findall(unicodedata.normalize("NFC", name)[:300]):
        for text in (part for hump in _humps(piece) for part in _compounds(hump)):
            words.append(_Word(gap, text, _key(text)))
            gap = ""
    return words


def _model_as_place(name: str, model: re.Match[str]) -> str:
    """After an instrument, "SM57" says how it is picked up. Elsewhere, 57 may be the number of a track."""
    before = {_key(piece) for _, piece in _PIECE.findall(name[: model.start()])}
    return "mic" if before & set(known.FAMILY) else model[0]


def _key(text: str) -> str:
    if text.isdecimal():
        return text.lstrip("0") or "0"
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", fold(text)) if not unicodedata.combining(letter))
    return plain if plain.isascii() else fold(text)


def _humps(piece: str) -> list[str]:
    return [piece] if _key(piece) in _ALL_WORDS else _CAMEL_CASE.split(piece)


def _compounds(text: str) -> list[str]:
    """OHL is OH L, and snaretop is snare top."""
    if _key(text) not in _ALL_WORDS:
        for cut in range(min(len(text) - 1, 16), 1, -1):
            head, tail = _key(text[:cut]), _key(text[cut:])
            is_place = tail in ("l", "r", "lr", "in") or (len(tail) > 2 and tail in known.PLACES | known.SIDES)
            if head in _KEYWORDS and is_place and (len(head) > 2 or head in ("oh", "rm", "sn", "bd")):
                return [text[:cut], text[cut:]]
    return [text]


def _stem_words(files: Sequence[str]) -> dict[str, list[_Word]]:
    """Each file's name without what all share at either end, such as the session's name and date."""
    names = [_split(stem_of(file)) for file in files]
    if len(names) > 1:
        names = _without_shared_ends(names)
        if all(len(words) > 1 and words[0].key.isdecimal() for words in names):  # "01_Concert_Kick"
            rest = _without_shared_ends([words[1:] for words in names])
            names = [[words[0], *others] for words, others in zip(names, rest, strict=True)]
    return dict(zip(files, names, strict=True))


def _without_shared_ends(names: list[list[_Word]]) -> list[list[_Word]]:
    def shared(place: int) -> bool:
        return len({words[place].key for words in names}) == 1

    shortest = min(map(len, names))
    lead = next((place for place in range(shortest) if not shared(place)), max(shortest - 1, 0))
    if lead and names[0][lead - 1].key in known.FAMILY and any(not _is_wordy(words[lead:]) for words in names):
        lead -= 1  # "Gtr 1 L", "Gtr 2 L"
    tail = next((count for count in range(shortest - lead - 1) if not shared(-1 - count)), max(shortest - lead - 1, 0))
    while tail and not all(words[-tail].gap for words in names):
        tail -= 1
    return [words[lead : len(words) - tail] for words in names]


def _is_wordy(words: Sequence[_Word]) -> bool:
    return any(not word.key.isdecimal() and word.key not in known.PLACES | known.SIDES for word in words)


def _without_session(words: list[_Word]) -> list[_Word]:
    """A name without the track's number and the take's: "03 Tr3 Snare take 2" is "Snare"."""
    kept: list[_Word] = []
    for place, word in enumerate(words):
        following = words[place + 1] if place + 1 < len(words) else None
        previous = words[place - 1].key if place else ""
        if word.key.isdecimal():
            is_ordinal = following and not following.gap and following.key in ("st", "nd", "rd", "th")
            if is_ordinal or (kept and not _is_slot(previous) and len(word.text) < 4):
                kept.append(word)
        elif not (_is_slot(word.key) and following and following.key.isdecimal()):
            kept.append(word)
    return kept


def _is_slot(key: str) -> bool:
    return key in known.SAYS_NOTHING and key not in known.PLACES


def _families(words: Sequence[_Word]) -> set[str]:
    return {known.FAMILY[word.key] for word in words if word.key in known.FAMILY}


def _read(words: list[_Word]) -> _Reading:
    keys, families = {word.key for word in words}, _families(words)
    rest = {key for key in keys if not key.isdecimal() and len(key) > 1} - known.PLACES - known.SIDES
    rest -= known.SAYS_NOTHING | known.REGISTERS
    if keys & known.NOT_A_MICROPHONE or {"talk", "back"} <= keys or (rest and rest <= known.NOT_A_MICROPHONE_ALONE):
        return _Reading("not a microphone")
    is_bare_side = keys & known.SIDES and keys <= known.SIDES | known.SAYS_NOTHING
    if keys & known.AMBIENCE or (keys & known.AMBIENCE_ALONE and not families) or is_bare_side or keys == {"o", "h"}:
        return _Reading("ambience")
    places = known.PLACES.union(*(known.SHORT_PLACES.get(family, ()) for family in families))
    if not families & known.ONE_MICROPHONE_EACH:
        places |= known.SIDES | (known.REGISTERS if families & known.WIDE else set())
    source, detail = [], []
    for place, word in enumerate(words):
        counts_a_place = word.key.isdecimal() and place and words[place - 1].key in places
        is_ordinal = word.key == "st" and not word.gap and place and words[place - 1].key.isdecimal()
        if (word.key in places and not is_ordinal) or (
            counts_a_place and _has_number_or_is_mic(source, words[place - 1])
        ):
            detail.append(word.key)
        else:
            source.append(word)
    if not any(not word.key.isdecimal() and word.key not in known.SAYS_NOTHING for word in source):
        return _Reading("unknown")
    if source[-1].key.isdecimal() and source[-1].gap == "_" and source[-1] is words[-1]:
        return _Reading("spot", tuple(source[:-1]), tuple(detail), source[-1])
    return _Reading("spot", tuple(source), tuple(detail))


def _has_number_or_is_mic(source: Sequence[_Word], place: _Word) -> bool:
    """ "Piano Mic 2" is the piano's second microphone, but "Vox Mic 2" and "Gtr Amp 2" are second players."""
    is_several = _families(source) & (known.ONE_MICROPHONE_EACH | known.OFTEN_SEVERAL)
    return any(word.key.isdecimal() for word in source) or not is_several
