"""What the plots share: making a figure, and the axes of time and frequency."""

from typing import Any

import matplotlib
from matplotlib import pyplot, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from kamscale.report.spectrogram import frequency_label
from kamscale.units import format_seconds, printable

_LONGEST_LABEL = 48
_CLOCK_STEPS_S = (30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400)
_MOST_TICKS = 8


class Plot(Figure):
    """A figure that a notebook shows once."""

    def _repr_html_(self) -> Any:
        # A notebook shows a cell's value, and then every open figure again.
        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def new_figure(width_in: float, height_in: float) -> Figure:
    return pyplot.figure(figsize=(width_in, height_in), layout="constrained", FigureClass=Plot)


def plain(name: object) -> str:
    """A user's name as matplotlib text, in which a pair of dollar signs would start a formula."""
    text = printable(str(name)).encode(errors="replace").decode()
    return (text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…").replace("$", r"\$")


def label_frequency(axis: Axis) -> None:
    """For an axis with a logarithmic scale."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda hertz, _: frequency_label(hertz)))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.set_label_text("Frequency (Hz)")


def label_time(axis: Axis, duration_s: float) -> None:
    """In seconds, or as a clock from two minutes up."""
    if duration_s < 120:
        axis.set_label_text("Time (s)")
        return
    step_s = next((step for step in _CLOCK_STEPS_S if duration_s <= _MOST_TICKS * step), _CLOCK_STEPS_S[-1])
    axis.set_major_locator(ticker.MultipleLocator(step_s))
    axis.set_major_formatter(ticker.FuncFormatter(lambda seconds, _: format_seconds(max(seconds, 0))))
    axis.set_label_text("Time")
