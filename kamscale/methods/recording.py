"""Opening recordings, and going between them and their spectra."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kamscale.dsp.stft import Framing
from kamscale.engine import stft_store
from kamscale.engine.datasets import audio_of, channel_labels, signal_of, to_dataset
from kamscale.engine.scratch import work_root
from kamscale.engine.signals import Spectra
from kamscale.engine.sources import TakeAudio
from kamscale.engine.transform import audio_behind, streamed
from kamscale.errors import KamscaleError, warn
from kamscale.io.location import Location, LocationLike, locate
from kamscale.io.stores import is_store
from kamscale.io.take import Take, Track, open_take
from kamscale.io.voice_map import guess_voices, read_voice_map, voices_from_mapping

Inputs = LocationLike | Sequence[LocationLike]
Voices = LocationLike | Mapping[str, str | None]

DEFAULT_FRAME_S = 0.17


def open_recording(inputs: Inputs, *, voices: Voices | None = None) -> xr.Dataset:
    """Open a take as a lazy Dataset. Only headers are read, except that MP3 and Ogg are decoded once.

    Args:
        inputs: A folder, one or more audio files, or a store from `stft`. Paths or fsspec URLs.
        voices: Which voice each track belongs to: a CSV file, or a mapping from track to voice. By default it is
            worked out from the tracks' names.

    Returns:
        `audio (channel, sample)`, float32 with full scale at ±1. Along `channel` lie its name, `file`, `file_channel`
        and `voice`, which is `""` for a track that passes through. Along `sample` lies `time` in seconds.
        `attrs["sample_rate"]` is in hertz.
    """
    recording = open_tracks(inputs)
    if voices is None and "voice" in recording.coords:
        return recording
    tracks = tracks_of(recording)
    if voices is None:
        named = guess_voices(tracks)
    elif isinstance(voices, Mapping):
        named = voices_from_mapping(voices, tracks)
    else:
        named = read_voice_map(locate(voices), tracks)
        recording = recording.assign_attrs(voice_map=str(locate(voices)))
    return with_voices(recording, named)


def stft(
    recording: xr.Dataset,
    *,
    frame_s: float = DEFAULT_FRAME_S,
    overlap: float = 0.75,
    store: LocationLike | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """The short-time Fourier transform, with Hann windows and no scaling. Lazy, unless it is stored.

    Args:
        frame_s: The frame length, which becomes the nearest power of two in samples. The default suits `debleed`.
        overlap: 0.5, 0.75 or 0.875.
        store: Write the spectra to this zarr store now, and read them from there. `open_recording` and every command
            take the store as input, and it needs the original files no more.
        overwrite: Replace an older store of spectra there.

    Returns:
        `stft (channel, frequency, frame)`, complex64, with `frequency` in hertz and each frame's centre as `time` in
        seconds. The first and last frames overhang the recording, so that `istft` is exact there too.
    """
    if overlap not in (0.5, 0.75, 0.875):
        raise KamscaleError(f"overlap is {overlap}, but must be 0.5, 0.75 or 0.875.")
    if not 0.001 <= frame_s <= 2:
        raise KamscaleError(f"The frame length is {frame_s} s, but must be from 0.001 to 2 seconds.")
    audio = audio_of(recording)
    spectra = to_dataset(
        streamed(audio, Framing.lasting(frame_s, audio.sample_rate, round(1 / (1 - overlap)))), recording
    )
    if store is None:
        return spectra
    place = locate(store)
    stft_store.write(spectra, place, overwrite=overwrite)
    return to_dataset(*_open_store(place))


def istft(spectra: xr.Dataset) -> xr.Dataset:
    """The lazy recording that `spectra` stand for: `audio ([source,] channel, sample)`, float32."""
    signal = signal_of(spectra)
    if not isinstance(signal, Spectra):
        raise KamscaleError("`istft` takes spectra, but this Dataset is a recording already.")
    return to_dataset(signal.inverse(), spectra)


def open_tracks(inputs: Inputs) -> xr.Dataset:
    """As `open_recording`, with no voices but those that a store has kept."""
    places = _places(inputs)
    if any(is_store(place) for place in places if place.is_dir()):
        if len(places) > 1:
            raise KamscaleError("A store holds a whole take, so it must be the only input.")
        spectra, labels = _open_store(places[0])
        return to_dataset(audio_behind(spectra), labels)
    take = _open_take(places)
    for message in take.warnings:
        warn(message)
    labels = xr.Dataset(
        coords={
            "channel": np.array([track.name for track in take.tracks], object),
            "file": ("channel", np.array([track.file for track in take.tracks], object)),
            "file_channel": ("channel", [track.index for track in take.tracks]),
        },
        attrs={"sample_rate": take.sample_rate, **_provenance(take)},
    )
    return to_dataset(TakeAudio(take), labels)


def with_voices(recording: xr.Dataset, voices: Sequence[str]) -> xr.Dataset:
    return recording.assign_coords(voice=("channel", np.array(voices, object)))


def take_of(dataset: xr.Dataset) -> Take | None:
    """The files that a Dataset came from, which say how its audio is to be written."""
    if "inputs" not in dataset.attrs or not {"file", "file_channel"} <= set(dataset.coords):
        return None
    return _open_take([locate(path) for path in json.loads(dataset.attrs["inputs"])])


def tracks_of(dataset: xr.Dataset) -> list[Track]:
    labels = channel_labels(dataset)
    if (take := take_of(dataset)) is None:
        return [Track(name, f"{name}.wav", 0) for name in labels["channel"]]
    by_place = {(track.file, track.index): track for track in take.tracks}
    return [by_place[place] for place in zip(labels["file"], labels["file_channel"], strict=True)]


def _places(inputs: Any) -> list[Location]:
    many = not isinstance(inputs, str) and hasattr(inputs, "__iter__")
    return [locate(place) for place in (inputs if many else [inputs])]


def _open_take(places: Sequence[Location]) -> Take:
    return open_take(places, cache=work_root() / "decoded")


def _open_store(place: Location) -> tuple[Spectra, xr.Dataset]:
    originals = stft_store.originals(place)
    take = _open_take(originals) if originals else None
    spectra, labels = stft_store.read(place, TakeAudio(take) if take else None)
    return spectra, labels.assign_attrs(_provenance(take) if take else {}, store=str(place))


def _provenance(take: Take) -> dict[str, str]:
    return {
        "inputs": json.dumps([str(file.path) for file in take.files]),
        "input_identity": json.dumps(take.identity()),
    }
