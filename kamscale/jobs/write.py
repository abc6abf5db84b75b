"""Writing any Dataset as audio files."""

import xarray as xr

from kamscale.io.location import Location, LocationLike
from kamscale.jobs.outputs import plan_files
from kamscale.jobs.run import open_run


def write_audio(data: xr.Dataset, output: LocationLike, *, overwrite: bool = False) -> list[Location]:
    """Compute a recording or spectra, chunk by chunk, into files in the folder `output`, and return their paths.

    Each input file gives one output with its name, container, sample format and metadata. Sources give
    `<source>.<suffix>`, or `<source>/<file>` for a mix of several files. A Dataset with no files behind it gives float
    WAV. A selection of channels or of time writes just that, with its time reference moved to match.

    Inputs are never replaced, and files that kamscale did not write only with `overwrite`.
    """
    planned = plan_files(data)
    with open_run(output, "write_audio", overwrite=overwrite) as run:
        run.begin([data], {}, planned)
        run.write(data, planned, title="Computing")
        run.finish()
    return [run.folder / one.file.name for one in planned]
