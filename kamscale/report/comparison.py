"""A run's audio before and after, and its levels over the whole take."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from kamscale.engine.budget import Span, plan_chunks
from kamscale.engine.passes import map_tasks
from kamscale.engine.signals import Audio

VERSIONS = ("before", "after", "removed")

_SHORTEST_CELL_S = 0.05
_MOST_CELLS = 7200


@dataclass(frozen=True)
class Comparison:
    """`span` of a run's result, `after`. Each of its `tracks` is a range of rows.

    A de-bleed's tracks are microphones, and `before` has the same rows. A separation has no `before`: its rows are
    source-major, and its `sources` add up to the mix.
    """

    before: Audio | None
    after: Audio
    tracks: tuple[range, ...]
    span: Span
    sources: int = 1

    @property
    def channels(self) -> int:
        """The most that an excerpt has."""
        return 2 if any(len(rows) == 2 for rows in self.tracks) else 1

    @property
    def sample_rate(self) -> int:
        return self.after.sample_rate

    def peak_bytes(self, count: int) -> int:
        return 2 * self.after.bytes_of(count) + max(one.peak_bytes(count) for one in (self.before, self.after) if one)

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Before and after, each `(row, sample)`."""
        after = self.after.read(start, stop)
        if self.before is None:
            return np.tile(after.reshape(self.sources, -1, stop - start).sum(axis=0), (self.sources, 1)), after
        return self.before.read(start, stop), after

    def read_track(self, track: int, start: int, stop: int) -> np.ndarray:
        """`(version, channel, sample)`. More than two channels are mixed down to one."""
        rows = self.tracks[track]
        if self.before is None:
            before, after = (audio[rows] for audio in self.read(start, stop))
        else:
            before, after = (audio.select(rows).read(start, stop) for audio in (self.before, self.after))
        versions = np.stack([before, after, before - after])
        return versions if len(rows) <= 2 else versions.mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class Levels:
    """`energy (version, track, cell)`, the mean over a track's channels, between the samples `edges`."""

    energy: np.ndarray
    edges: np.ndarray

    def share(self, version: str) -> np.ndarray:
        """Each track's energy in a version, over that before. A silent track has 0."""
        totals = self.energy.sum(axis=2)
        return _ratio(totals[VERSIONS.index(version)], totals[0])

    def mean_power(self, track: int, most_columns: int) -> np.ndarray:
        """`(version, column)`, in columns of about equal length."""
        cells = len(self.edges) - 1
        bounds = np.linspace(0, cells, min(most_columns, cells) + 1).astype(int)
        return np.add.reduceat(self.energy[:, track], bounds[:-1], axis=1) / np.diff(self.edges[bounds])

    def most_changed(self, track: int, samples: int) -> Span:
        """Where the most was removed, counting it for less where what is left would cover it up."""
        before, _, removed = self.energy[:, track]
        return self._best(removed * np.minimum(_ratio(removed, before), 1) if removed.any() else before, samples)

    def most_contested(self, track: int, samples: int) -> Span:
        """Where a stem and the rest are both loud. The most is removed where it is silent, which tells nothing."""
        before, after, removed = self.energy[:, track]
        both = _ratio(after * removed, after + removed)
        return self._best(both if both.any() else before, samples)

    def _best(self, score: np.ndarray, samples: int) -> Span:
        first, last = int(self.edges[0]), int(self.edges[-1])
        samples = min(samples, last - first)
        starts = np.minimum(self.edges[:-1], last - samples)
        running = np.concatenate([[0], np.cumsum(score)])
        totals = np.interp(starts + samples, self.edges, running) - np.interp(starts, self.edges, running)
        # Of the windows that are as good but for rounding, take one from the middle of the first stretch.
        best = np.flatnonzero(totals >= 0.999 * totals.max())
        best = best[starts[best] <= starts[best[0]] + samples]
        start = int(starts[best[len(best) // 2]])
        return Span(start, start + samples)


def levels_bytes(comparison: Comparison) -> int:
    """What `measure` holds: the tasks' results, and their sum."""
    return 3 * 8 * len(VERSIONS) * len(comparison.tracks) * _MOST_CELLS


def measure(comparison: Comparison) -> Levels:
    """One pass over all the audio. The cells grow with its length, so that their number is bounded."""
    start, stop = comparison.span
    cells = min(_MOST_CELLS, math.ceil((stop - start) / comparison.sample_rate / _SHORTEST_CELL_S))
    edges = np.linspace(start, stop, cells + 1).round().astype(np.int64)
    held_bytes = levels_bytes(comparison)
    chunks = plan_chunks(comparison.after, comparison.peak_bytes, span=comparison.span, held_bytes=held_bytes)
    task = partial(_energy, comparison, edges)
    parts = map_tasks("Measuring levels", task, chunks.spans, task_bytes=chunks.task_bytes, held_bytes=held_bytes)
    energy = np.zeros((len(VERSIONS), len(comparison.tracks), cells))
    for first, part in parts:
        energy[:, :, first : first + part.shape[2]] += part
    return Levels(energy, edges)


def _energy(comparison: Comparison, edges: np.ndarray, span: Span) -> tuple[int, np.ndarray]:
    """The first cell that `span` touches, and what the span adds to it and to the next ones."""
    first, last = int(np.searchsorted(edges, span.start, "right")) - 1, int(np.searchsorted(edges, span.stop))
    bounds = np.clip(edges[first : last + 1], *span) - span.start
    before, after = comparison.read(*span)
    energy = np.empty((len(VERSIONS), len(after), last - first))
    for cell in range(last - first):
        old, new = (audio[:, bounds[cell] : bounds[cell + 1]] for audio in (before, after))
        energy[:, :, cell] = [np.vecdot(audio, audio) for audio in (old, new, old - new)]
    return first, np.stack([energy[:, rows].mean(axis=1) for rows in comparison.tracks], axis=1)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
