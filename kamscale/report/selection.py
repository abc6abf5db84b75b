"""What a plot or a player was asked for: some Datasets, and of each some channels, sources and a range of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from kamscale.engine.budget import Span
from kamscale.engine.datasets import channel_labels, signal_of, span_of, start_sample
from kamscale.engine.signals import Audio, Spectra
from kamscale.errors import KamscaleError, require_one_of

Data: TypeAlias = xr.Dataset | Mapping[str, xr.Dataset]
Names: TypeAlias = str | Sequence[str] | None
Time: TypeAlias = str | float | None

_MOST_PARTS = 24


@dataclass(frozen=True)
class Selection:
    """The samples `span` of `signal`, whose first sample is at `offset_s` in its take.

    `parts` are the labels and rows of what is shown as one: a channel, or a stereo pair.
    """

    signal: Audio | Spectra
    span: Span
    offset_s: float
    parts: tuple[tuple[str, range], ...]

    @property
    def times_s(self) -> tuple[float, float]:
        start, stop = (self.offset_s + sample / self.signal.sample_rate for sample in self.span)
        return start, stop


def select(data: Data, *, channel: Names, source: Names, start: Time, end: Time) -> list[Selection]:
    """One selection for each Dataset. `source` is passed over by those that have none, such as a mix."""
    is_several = isinstance(data, Mapping) and not isinstance(data, xr.Dataset)
    labelled: Mapping = data if is_several else {"": data}
    signals = [signal_of(dataset) for dataset in labelled.values()]
    if source is not None and not any("source" in dataset.coords for dataset in labelled.values()):
        raise KamscaleError(f"source is {source!r}, but there are no sources here. For a microphone, give `channel`.")
    selections = [
        _select(str(label), dataset, signal, channel, source, span_of(dataset, start, end, name="The range"))
        for (label, dataset), signal in zip(labelled.items(), signals, strict=True)
    ]
    if not 0 < (count := sum(len(selection.parts) for selection in selections)) <= _MOST_PARTS:
        raise KamscaleError(
            f"That is {count} tracks, but must be 1 to {_MOST_PARTS}. Choose some with `channel` or `source`."
        )
    return selections


def positions(option: str, wanted: Names, names: Sequence[str]) -> list[int]:
    """Where the `wanted` names are, or all."""
    chosen = names if wanted is None else [str(name) for name in np.atleast_1d(np.array(wanted, object))]
    for name in chosen:
        require_one_of(option, name, names)
    return [names.index(name) for name in chosen]


def _select(
    label: str, dataset: xr.Dataset, signal: Audio | Spectra, channel: Names, source: Names, span: Span
) -> Selection:
    labels = channel_labels(dataset)
    names = list(labels["channel"])
    channels = positions("channel", channel, names)
    sources = [str(name) for name in np.atleast_1d(dataset["source"].values)] if "source" in dataset.coords else []
    is_stereo = channel is None and len(names) == 2 and _is_one_recording(labels)
    groups = [("", channels)] if is_stereo else [(names[row], [row]) for row in channels]
    rows: list[int] = []
    parts = []
    for number in positions("source", source, sources) if sources else [0]:
        for name, members in groups:
            words = [label, sources[number] if sources else "", "" if sources and len(names) == 1 else name]
            parts.append((" · ".join(filter(None, words)), range(len(rows), len(rows) + len(members))))
            rows += [number * len(names) + member for member in members]
    return Selection(signal.select(rows), span, start_sample(dataset) / signal.sample_rate, tuple(parts))


def _is_one_recording(labels: Mapping[str, np.ndarray]) -> bool:
    """Channels of one file; or, where there are no files, channels that are not the microphones of two voices."""
    return len(set(labels.get("file", labels.get("voice", [""])))) == 1
