"""Signals as lazy xarray Datasets, and back.

A recording has `audio ([source,] channel, sample)`; spectra have `stft ([source,] channel, frequency, frame)`. Their
`time` coordinate counts seconds from the start of the take, so a selection still knows where it belongs.
"""

import uuid
import weakref
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from kamscale.dsp.stft import Framing
from kamscale.engine.budget import Span, task_room_bytes
from kamscale.engine.settings import current
from kamscale.engine.signals import Audio, Spectra
from kamscale.engine.sources import ArrayAudio, ArraySpectra
from kamscale.engine.time_index import time_coordinate
from kamscale.engine.transform import audio_behind
from kamscale.errors import KamscaleError
from kamscale.units import parse_seconds

_CHANNEL_LABELS = ("channel", "file", "file_channel", "voice")
_BLOCK_S = 10.0
_BLOCK_BYTES = 32_000_000


class _SignalArray:
    """A signal with the face of an array, which Dask slices."""

    def __init__(self, signal: Audio | Spectra, leading: tuple[int, ...]) -> None:
        self.signal, self.leading = signal, leading
        bins = (signal.framing.bins,) if isinstance(signal, Spectra) else ()
        self.shape = (*leading, *bins, signal.length)
        self.ndim = len(self.shape)
        self.dtype = signal.zeros(0).dtype

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        rows = np.arange(self.signal.rows).reshape(self.leading)[key[: len(self.leading)]]
        steps = np.arange(*key[-1].indices(self.signal.length)) if isinstance(key[-1], slice) else np.array(key[-1])
        start, stop = (int(steps.min()), int(steps.max()) + 1) if steps.size else (0, 0)
        block = self.signal.select(rows.ravel()).read(start, stop) if rows.size else self.signal.zeros(stop - start)[:0]
        block = np.moveaxis(block, 1, -1)[(slice(None), *key[len(self.leading) : -1], slice(None))]
        if not isinstance(key[-1], slice) or steps.size != stop - start or (key[-1].step or 1) < 0:
            block = block[..., steps - start]
        return block.reshape(rows.shape + block.shape[1:])


# Any change to a Dask array changes its name. So while the name stands, the signal can be read directly.
_unchanged: "weakref.WeakValueDictionary[str, _SignalArray]" = weakref.WeakValueDictionary()


def to_dataset(signal: Audio | Spectra, like: xr.Dataset, sources: Sequence[str] | None = None) -> xr.Dataset:
    """A lazy Dataset of `signal`, with the channels, attributes and start time of `like`.

    With `sources`, or if `like` has them, the rows are source-major and the Dataset has a `source` dimension.
    """
    if sources is None and "source" in like.dims:
        sources = list(like["source"].values)
    labels = {name: xr.Variable("channel", values) for name, values in channel_labels(like).items()}
    leading = {"channel": like.sizes.get("channel", 1)}
    if sources is not None:
        leading = {"source": len(sources), **leading}
        labels["source"] = xr.Variable("source", np.array(sources, object))
    start, rate = start_sample(like), signal.sample_rate
    attrs = {name: value for name, value in like.attrs.items() if name not in ("frame_size", "hop", "end_sample")}
    attrs["sample_rate"] = rate
    data = _lazy(signal, tuple(leading.values()))
    if isinstance(signal, Audio):
        dataset = xr.Dataset({"audio": ((*leading, "sample"), data)}, labels, attrs)
        return dataset.assign_coords(time_coordinate("sample", start / rate, signal.step_s, signal.length))
    framing = signal.framing
    attrs |= {"frame_size": framing.size, "hop": framing.hop, "end_sample": start + signal.samples}
    labels["frequency"] = xr.Variable("frequency", framing.frequencies_hz(), {"units": "Hz"})
    dataset = xr.Dataset({"stft": ((*leading, "frequency", "frame"), data)}, labels, attrs)
    first_s = start / rate + framing.times_s(0, 1)[0]
    return dataset.assign_coords(time_coordinate("frame", first_s, signal.step_s, signal.length))


def signal_of(dataset: xr.Dataset) -> Audio | Spectra:
    """The signal of a recording or of spectra. Rows are source-major if there is a `source` dimension."""
    if not isinstance(dataset, xr.Dataset) or not {"audio", "stft"} & set(dataset.data_vars):
        raise KamscaleError(
            f"Expected a Dataset with `audio` or `stft`, but got {type(dataset).__name__}. "
            "Open files with `kamscale.open_recording`."
        )
    if "sample_rate" not in dataset.attrs:
        raise KamscaleError("The Dataset lacks its rate. Set it: `dataset.attrs['sample_rate'] = 48000`.")
    name, inner = ("stft", ("frame", "frequency")) if is_spectra(dataset) else ("audio", ("sample",))
    variable = dataset[name].variable
    leading = [dim for dim in ("source", "channel") if dim in variable.dims]
    if set(variable.dims) != {*leading, *inner}:
        raise KamscaleError(f"`{name}` has dimensions {variable.dims}, but needs {('channel', *inner[::-1])}.")
    if (known := _unchanged.get(getattr(variable.data, "name", ""))) is not None:
        return known.signal
    _require_even_steps(dataset)
    array = variable.transpose(*leading, *inner).data
    array = array.reshape(-1, *array.shape[len(leading) :]) if len(leading) != 1 else array
    if not is_spectra(dataset):
        return ArrayAudio(array, int(dataset.attrs["sample_rate"]))
    framing = framing_of(dataset)
    if array.shape[2] != framing.bins:
        raise KamscaleError(
            f"The spectra have {array.shape[2]} of their {framing.bins} frequencies, so they cannot be inverted. "
            "Set the unwanted ones to zero instead, with `.where(..., 0)`."
        )
    covered = max(0, array.shape[1] - framing.overlaps + 1) * framing.hop
    return ArraySpectra(array, framing, min(covered, dataset.attrs["end_sample"] - start_sample(dataset)))


def audio_of(dataset: xr.Dataset) -> Audio:
    """The audio of a recording, or that which spectra stand for."""
    signal = signal_of(dataset)
    return signal if isinstance(signal, Audio) else audio_behind(signal)


def channel_labels(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """The coordinates along `channel`, also after `.sel` took a single one. Unnamed channels count from 1."""
    count = dataset.sizes.get("channel", 1)
    labels = {
        str(name): np.atleast_1d(coord.values)
        for name, coord in dataset.coords.items()
        if coord.dims == ("channel",) or (name in _CHANNEL_LABELS and coord.size == count)
    }
    names = labels.get("channel", range(1, count + 1))
    return labels | {"channel": np.array([str(name) for name in names], object)}


def is_spectra(dataset: xr.Dataset) -> bool:
    return "stft" in dataset.data_vars


def framing_of(dataset: xr.Dataset) -> Framing:
    """The frames of spectra, or of a model."""
    return Framing(*(int(dataset.attrs[name]) for name in ("frame_size", "hop", "sample_rate")))


def start_sample(dataset: xr.Dataset) -> int:
    """Where a Dataset starts in its take: 0, unless a range was selected."""
    if "time" not in dataset.coords or dataset["time"].size == 0:
        return 0
    first_s = float(dataset["time"].variable[0].values)
    if dataset["time"].dims == ("frame",):
        first_s -= framing_of(dataset).times_s(0, 1)[0]
    return round(first_s * dataset.attrs["sample_rate"])


def span_of(dataset: xr.Dataset, start: str | float | None, end: str | float | None, *, name: str) -> Span:
    """The samples of a Dataset between two times of its take. An end past the last sample is the last sample."""
    audio, offset = audio_of(dataset), start_sample(dataset)
    first = 0 if start is None else max(0, round(parse_seconds(start, "The start") * audio.sample_rate) - offset)
    last = audio.samples if end is None else round(parse_seconds(end, "The end") * audio.sample_rate) - offset
    if first >= min(last, audio.samples):
        raise KamscaleError(
            f"{name}, from {start or 0} to {'the end' if end is None else end}, holds no audio. It must start before "
            f"it ends, and before the recording ends at {(offset + audio.samples) / audio.sample_rate:.6g} seconds."
        )
    return Span(first, min(last, audio.samples))


def _require_even_steps(dataset: xr.Dataset) -> None:
    if "time" not in dataset.coords or dataset["time"].size < 2:
        return
    time = dataset["time"].variable
    step_s = (framing_of(dataset).hop if is_spectra(dataset) else 1) / dataset.attrs["sample_rate"]
    if abs(float(time[-1].values - time[0].values) / step_s - (time.size - 1)) > 0.5:
        raise KamscaleError("The Dataset skips samples or frames. Select one unbroken range: `.sel(time=slice(a, b))`.")


def _lazy(signal: Audio | Spectra, leading: tuple[int, ...]) -> da.Array:
    array = _SignalArray(signal, leading)
    steps = max(1, int(min((current().chunk_s or _BLOCK_S) / signal.step_s, _BLOCK_BYTES / signal.bytes_of(1))))
    while steps * signal.step_s > 1 and signal.peak_bytes(steps) > task_room_bytes():
        steps = (steps + 1) // 2
    name = f"kamscale-{uuid.uuid4().hex}"
    _unchanged[name] = array
    meta = np.empty((0,) * array.ndim, array.dtype)
    return da.from_array(array, (*array.shape[:-1], steps), name=name, fancy=False, meta=meta)
