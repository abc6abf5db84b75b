"""Which channels of a recording are a de-bleed's microphones, by its voice map or by a saved model."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from kamscale.engine.datasets import audio_of, channel_labels
from kamscale.errors import KamscaleError, warn
from kamscale.io.stores import BLEED_MODEL_KIND


@dataclass(frozen=True)
class Microphones:
    """The channels that have a voice: their `rows` in the recording, and each one's place in `voices`."""

    rows: tuple[int, ...]
    voices: tuple[str, ...]
    voice_of: np.ndarray


def microphones_by_map(data: xr.Dataset) -> Microphones:
    audio_of(data)  # refuses what is not a recording
    labels = channel_labels(data)
    named = [voice if isinstance(voice, str) else "" for voice in labels.get("voice", labels["channel"])]
    voices = tuple(dict.fromkeys(filter(None, named)))
    if len(voices) < 2:
        origin = data.attrs.get("voice_map") or ", ".join(dict.fromkeys(labels.get("file", labels["channel"])))
        raise KamscaleError(
            f"{origin} gives {f'only one voice, {voices[0]!r}' if voices else 'no voice'}, and removing bleed takes "
            "at least two voices, each with a microphone. Give all tracks of the take, and check the voice map. "
            "To take a finished mix apart, use `kamscale separate`."
        )
    rows = tuple(row for row, voice in enumerate(named) if voice)
    return Microphones(rows, voices, np.array([voices.index(named[row]) for row in rows]))


def microphones_by_model(data: xr.Dataset, model: xr.Dataset) -> Microphones:
    """Find the model's microphones by name. Recorders put the take in each name, so what all share may differ."""
    if model.attrs.get("kind") != BLEED_MODEL_KIND:
        raise KamscaleError("The model is not a bleed model. Use one from `fit_bleed`, or a de-bleed's model.zarr.")
    if model.attrs["sample_rate"] != (rate := audio_of(data).sample_rate):
        raise KamscaleError(
            f"The model was fitted at {model.attrs['sample_rate']} Hz, and this take is at {rate} Hz. Fit a new one."
        )
    names, wanted = list(channel_labels(data)["channel"]), list(model["channel"].values)
    if missing := [name for name in wanted if name not in names]:
        tracks = json.loads(model.attrs["tracks"])
        renamed = dict(zip(_distinct_parts(names), names, strict=True))
        new_name = {old: renamed.get(part) for old, part in zip(tracks, _distinct_parts(tracks), strict=True)}
        wanted = [new_name[name] for name in wanted]
        if None in wanted:
            raise KamscaleError(
                f"The model needs the track {missing[0]!r}, which this take lacks: it has {', '.join(names)}. "
                "A model serves only takes from the same set-up. Name the tracks alike, or fit a new one."
            )
        warn(f"The model's tracks have other names here: {missing[0]!r} is taken to be {new_name[missing[0]]!r}.")
    voices = tuple(model["voice"].values)
    voice_of = np.array([voices.index(voice) for voice in model["own_voice"].values])
    return Microphones(tuple(names.index(name) for name in wanted), voices, voice_of)


def _distinct_parts(names: Sequence[str]) -> list[str]:
    head = len(os.path.commonprefix(list(names)))  # noqa: RUF071 (names, not paths)
    tail = len(os.path.commonprefix([name[head:][::-1] for name in names]))  # noqa: RUF071
    return [name[head : len(name) - tail].casefold() for name in names]
