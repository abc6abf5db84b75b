"""`kamscale fuse`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from kamscale.cli import options
from kamscale.cli.tables import table

if TYPE_CHECKING:
    import xarray as xr


def fuse(
    results: Annotated[
        list[str],
        typer.Argument(metavar="FOLDER...", show_default=False, help="One folder of stems for each separator."),
    ],
    output: options.Output,
    reference: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="The true stems: fit the best weights, and save them.")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="PATH|W,W...", help="Saved weights, or a number for each folder, like 2,1.")
    ] = None,
    select: Annotated[bool, typer.Option("--select", help="With --reference: take the best separator alone.")] = False,
    bands: Annotated[bool, typer.Option("--bands", help="With --reference: weigh each octave by itself.")] = False,
    keep_sum: Annotated[
        bool, typer.Option("--keep-sum", help="With --reference: the same weights for all stems, so that they add up.")
    ] = False,
    overwrite: options.Overwrite = False,
    memory: options.Memory = None,
    workers: options.Workers = None,
    chunk: options.Chunk = None,
    stft: options.Stft = None,
    scheduler: options.Scheduler = None,
    work_dir: options.WorkDir = None,
    quiet: options.Quiet = False,
) -> None:
    """Combine the stems of several separators, from any program. By default, their mean.

    To learn weights on a training set, give folders that hold a folder for each song, and --reference likewise.
    """
    with options.running(memory, workers, chunk, stft, scheduler, work_dir, quiet):
        from kamscale.engine.progress import note
        from kamscale.jobs.fuse import fuse_files

        used = fuse_files(
            results,
            output,
            reference=reference,
            weights=weights and _numbers_or_path(weights),
            overwrite=overwrite,
            select=select,
            bands=bands,
            keep_sum=keep_sum,
        )
        if not quiet:
            print(f"\n{_weights_table(used)}\n", file=sys.stderr)
        note(f"Wrote {output}." + (f" To use these weights on other songs: --weights {output}" if reference else ""))


def _numbers_or_path(text: str) -> list[float] | str:
    try:
        return [float(number) for number in text.split(",")] if "," in text else text
    except ValueError:
        return text


def _weights_table(weights: "xr.Dataset") -> str:
    banded = weights.sizes["band"] > 1
    rows = [
        (source, f"from {edge_hz:.0f} Hz" if banded else "", *(f"{weight:.3f}" for weight in band))
        for source, own in zip(weights["source"].values, weights["weight"].values, strict=True)
        for edge_hz, band in zip(weights["band"].values, own, strict=True)
    ]
    header = ("Stem", "Band" if banded else "", *weights["member"].values)
    return table(header, rows, right=range(1, len(header)))
