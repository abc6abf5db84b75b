"""The `time` coordinate of a recording, which is computed rather than stored: an hour of it would take 1.4 GB."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.core.indexing import IndexSelResult
from xarray.indexes import RangeIndex

from kamscale.units import parse_seconds


class TimeIndex(RangeIndex):
    """Evenly spaced seconds. `.sel(time=slice(a, b))` gives the steps from `a` up to `b`; a number, the nearest."""

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        index = super().isel(indexers)
        return TimeIndex(index.transform) if isinstance(index, RangeIndex) else index

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> IndexSelResult:
        (label,) = labels.values()
        if isinstance(label, slice):
            start, stop = self._first_from(label.start, 0), self._first_from(label.stop, self.size)
            return IndexSelResult({self.dim: slice(start, stop, label.step)})
        nearest = np.rint((np.asarray(_seconds(label), float) - self.start) / self.step).astype(int)
        if nearest.min() < 0 or nearest.max() >= self.size:
            raise KeyError(f"time {label} is outside {self.start:g} to {self.stop:g} seconds")
        return IndexSelResult({self.dim: nearest if nearest.ndim else int(nearest)})

    def _first_from(self, time_s: str | float | None, default: int) -> int:
        if time_s is None:
            return default
        return math.ceil(min(max((_seconds(time_s) - self.start) / self.step - 1e-3, 0), self.size))


def _seconds(label: Any) -> Any:
    return parse_seconds(label, "time") if isinstance(label, str) else label


def time_coordinate(dim: str, start_s: float, step_s: float, size: int) -> xr.Coordinates:
    index = RangeIndex.linspace(start_s, start_s + size * step_s, size, endpoint=False, coord_name="time", dim=dim)
    return xr.Coordinates.from_xindex(TimeIndex(index.transform))
