"""`kamscale stft`."""

from typing import Annotated

import typer

from kamscale.cli import options
from kamscale.units import format_bytes


def stft(
    inputs: options.Inputs,
    output: Annotated[str, typer.Option("--output", "-o", metavar="STORE", help="The zarr store, such as take.zarr.")],
    voices: options.Voices = None,
    frame: Annotated[
        float, typer.Option(metavar="SECONDS", help="The frame length. The default suits debleed; kamir takes 0.09.")
    ] = 0.17,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an older store of spectra.")] = False,
    memory: options.Memory = None,
    workers: options.Workers = None,
    chunk: options.Chunk = None,
    stft: Annotated[str | None, typer.Option(hidden=True)] = None,  # accepted like everywhere; it always stores
    scheduler: options.Scheduler = None,
    work_dir: options.WorkDir = None,
    quiet: options.Quiet = False,
) -> None:
    """Store a take's spectra as zarr, for xarray and as input to any command."""
    with options.running(memory, workers, chunk, stft, scheduler, work_dir, quiet):
        from kamscale.engine.progress import note
        from kamscale.methods import recording

        take = recording.open_recording(inputs, voices=voices) if voices else recording.open_tracks(inputs)
        spectra = recording.stft(take, frame_s=frame, store=output, overwrite=overwrite)["stft"]
        sizes = " × ".join(f"{size} {dim}" for dim, size in spectra.sizes.items())
        note(f"Wrote {output}: {sizes}, {format_bytes(spectra.nbytes)}.")
