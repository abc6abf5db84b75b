"""The scores of `evaluate` as rows, CSV and JSON."""

import csv
import io
import json
from typing import Any

import numpy as np
import xarray as xr

from kamscale.io.text_table import as_text

KIND = "evaluation"
FORMAT_VERSION = 1


def summary_rows(scores: xr.Dataset) -> list[dict[str, Any]]:
    """A row a source: the measures of the whole length, and the medians of the windows in which they are defined."""
    rows = []
    for source in (scores.isel(source=number) for number in range(scores.sizes["source"])):
        row = {"source": source["source"].item(), "reference": source["reference"].item()}
        for name, values in source.data_vars.items():
            defined = values.values[np.isfinite(values.values)]
            row[f"{name}_db"] = _number(np.median(defined)) if defined.size else None
        rows.append(row | {"silent_windows": int(source["window_sdr"].isnull().sum())})
    return rows


def window_rows(scores: xr.Dataset) -> list[dict[str, Any]]:
    """A row for each source and window."""
    measures = {f"{name}_db": values.values for name, values in scores.data_vars.items() if "window" in values.dims}
    return [
        {"source": source, "start_s": round(start_s, 6)}
        | {name: _number(values[number, window]) for name, values in measures.items()}
        for number, source in enumerate(scores["source"].values)
        for window, start_s in enumerate(scores["time"].values.tolist())
    ]


def as_csv(rows: list[dict[str, Any]]) -> str:
    """An undefined measure is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows)
    return text.getvalue()


def as_json(scores: xr.Dataset) -> str:
    """An undefined measure is null."""
    document = {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "window_s": scores.attrs["window_s"],
        "sources": summary_rows(scores),
        "windows": window_rows(scores),
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _number(decibels: float) -> float | None:
    return None if np.isnan(decibels) else round(float(decibels), 3) + 0.0
