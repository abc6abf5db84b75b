"""Proximity kernels: the neighbours in time and frequency over which a source's power is about constant."""

import inspect
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from kamscale.dsp.stft import Framing
from kamscale.errors import KamscaleError

SHAPES = ("horizontal", "vertical", "cross", "periodic", "similarity", "footprint")
_MOST_TAPS = 5000
_COUNTS = ("repeats", "neighbours")


@dataclass(frozen=True, repr=False)
class Kernel:
    """The neighbours whose median estimates a source's power (Liutkus et al. 2014, section II-B).

    Make one with `horizontal`, `vertical`, `cross`, `periodic`, `similarity` or `footprint`. Durations and bandwidths
    are whole extents, centred on the bin, and become the nearest odd number of frames or bins, at least three.
    """

    shape: str
    duration_s: float | None = None
    bandwidth_hz: float | None = None
    period_s: float | None = None
    repeats: int | None = None
    shortest_s: float | None = None
    longest_s: float | None = None
    neighbours: int | None = None
    gap_s: float | None = None
    reach_s: float | None = None
    rows: tuple[str, ...] | None = None

    @classmethod
    def horizontal(cls, duration_s: float) -> "Kernel":
        """Steady in time: held notes."""
        return cls._checked("horizontal", duration_s=duration_s)

    @classmethod
    def vertical(cls, bandwidth_hz: float) -> "Kernel":
        """Flat in frequency: drums and clicks."""
        return cls._checked("vertical", bandwidth_hz=bandwidth_hz)

    @classmethod
    def cross(cls, duration_s: float, bandwidth_hz: float) -> "Kernel":
        """Smooth both ways: a voice."""
        return cls._checked("cross", duration_s=duration_s, bandwidth_hz=bandwidth_hz)

    @classmethod
    def periodic(
        cls, period_s: float | None = None, *, repeats: int = 4, shortest_s: float = 0.7, longest_s: float = 20.0
    ) -> "Kernel":
        """Repeating: the same bin, `repeats` periods each way.

        Without `period_s`, each segment takes the highest peak of its beat spectrum between `shortest_s` and
        `longest_s` that no earlier source has taken.
        """
        if period_s is not None:
            return cls._checked("periodic", period_s=period_s, repeats=repeats)
        kernel = cls._checked("periodic", repeats=repeats, shortest_s=shortest_s, longest_s=longest_s)
        if shortest_s > longest_s:
            raise KamscaleError(f"A periodic kernel's shortest_s ({shortest_s}) is above its longest_s ({longest_s}).")
        return kernel

    @classmethod
    def similarity(cls, neighbours: int = 100, *, gap_s: float = 1.0, reach_s: float = 30.0) -> "Kernel":
        """Recurring at no fixed period: the most similar frames, `gap_s` or more apart, within `reach_s` each way."""
        kernel = cls._checked("similarity", neighbours=neighbours, gap_s=gap_s, reach_s=reach_s)
        if gap_s > reach_s:
            raise KamscaleError(f"A similarity kernel's gap_s ({gap_s}) is above its reach_s ({reach_s}).")
        return kernel

    @classmethod
    def footprint(cls, rows: Any) -> "Kernel":
        """Any binary array `(frequency, frame)`, lowest frequency first, centred on `shape // 2` as in scipy.ndimage.

        A row may also be a string such as "0110".
        """
        try:
            cells = np.array([[int(cell) for cell in row] if isinstance(row, str) else row for row in rows], float)
        except (TypeError, ValueError):
            cells = np.empty(0)
        if isinstance(rows, str) or cells.ndim != 2 or not np.isin(cells, (0, 1)).all() or not cells.any():
            raise KamscaleError(
                "A footprint's rows must be of one length and hold only 0 and 1, with at least one 1: "
                'for example ["010", "111", "010"].'
            )
        return cls("footprint", rows=tuple("".join(map(str, row)) for row in cells.astype(int)))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Kernel":
        """The inverse of `to_dict`: `shape` names a constructor, and the other keys are its arguments."""
        shape = table.get("shape") if isinstance(table, Mapping) else None
        if not isinstance(shape, str) or shape.strip().lower() not in SHAPES:
            raise KamscaleError(
                f"A kernel is a table whose shape is one of {', '.join(SHAPES)}, such as "
                f'{{ shape = "horizontal", duration_s = 1.3 }}, not {table!r}.'
            )
        make = getattr(cls, shape.strip().lower())
        settings = {name: value for name, value in table.items() if name != "shape"}
        takes = inspect.signature(make).parameters
        if unknown := [name for name in settings if name not in takes]:
            raise KamscaleError(f"A {shape} kernel has no setting {unknown[0]!r}. It takes {', '.join(takes)}.")
        if missing := [name for name, it in takes.items() if it.default is it.empty and name not in settings]:
            raise KamscaleError(f"A {shape} kernel needs {' and '.join(missing)}.")
        return make(**settings)

    def to_dict(self) -> dict[str, Any]:
        """The kernel as JSON or TOML would hold it."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: list(it) if name == "rows" else it for name, it in values.items() if it is not None}

    @property
    def is_fixed(self) -> bool:
        """Whether its taps are the same for any audio."""
        return self.longest_s is None and self.reach_s is None

    def halo_frames(self, framing: Framing) -> int:
        """The farthest that it can reach in time, either way."""
        if self.is_fixed:
            return int(np.abs(self.taps(framing)[:, 0]).max())
        if self.reach_s is not None:
            return math.ceil(self.reach_s / framing.hop_s)
        return (self.repeats or 1) * math.ceil((self.longest_s or 0) / framing.hop_s + 1)

    def taps(self, framing: Framing) -> np.ndarray:
        """Its neighbours as sorted (frame, bin) offsets, `(n, 2)`."""
        if not self.is_fixed:
            raise KamscaleError(
                f"{self} finds its neighbours in the audio, which only the separators do. "
                "Use a horizontal, vertical, cross or footprint kernel here, or a periodic one with its period_s."
            )
        if self.rows is not None:
            cells = np.array([[cell == "1" for cell in row] for row in self.rows]).T
            self._check_size(int(cells.sum()))
            return np.argwhere(cells) - np.array(cells.shape) // 2
        if self.period_s is not None:
            return periodic_taps(self.period_s / framing.hop_s, self.repeats or 1)
        frames, bins = _reach(self.duration_s, framing.hop_s), _reach(self.bandwidth_hz, framing.bin_hz)
        self._check_size(2 * (frames + bins) + 1)
        arms = {(frame, 0) for frame in range(-frames, frames + 1)} | {(0, bin_) for bin_ in range(-bins, bins + 1)}
        return np.array(sorted(arms))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self.to_dict().items() if name != "shape")
        return f"Kernel.{self.shape}({settings})"

    @classmethod
    def _checked(cls, shape: str, **settings: Any) -> "Kernel":
        for name, value in settings.items():
            whole = name in _COUNTS
            most = _MOST_TAPS // 2 if whole else 100_000
            kind = numbers.Integral if whole else numbers.Real
            if isinstance(value, bool) or not isinstance(value, kind) or not 0 < float(value) <= most:
                raise KamscaleError(
                    f"A {shape} kernel's {name} must be a {'whole ' * whole}number above 0 and up to {most}, "
                    f"not {value!r}."
                )
            settings[name] = int(float(value)) if whole else float(value)
        return cls(shape, **settings)

    def _check_size(self, taps: int) -> None:
        if taps > _MOST_TAPS:
            raise KamscaleError(
                f"A {self.shape} kernel of {taps} points is too large: the most is {_MOST_TAPS}. "
                "Durations are in seconds, and bandwidths in hertz."
            )


def periodic_taps(period_frames: float, repeats: int) -> np.ndarray:
    """The frames nearest to each multiple of a period, which need not be whole, as (frame, bin) offsets."""
    frames = np.unique(np.rint(np.arange(-repeats, repeats + 1) * period_frames).astype(int))
    return np.stack([frames, np.zeros_like(frames)], axis=1)


def _reach(extent: float | None, step: float) -> int:
    return 0 if extent is None else max(1, int(extent / step / 2))
