"""Fusing folders of stems, from files to files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from kamscale.errors import KamscaleError
from kamscale.io import stores
from kamscale.io.location import LocationLike, locate
from kamscale.jobs.debleed import MODEL_NAME
from kamscale.jobs.outputs import Planned, plan_files
from kamscale.jobs.run import open_run
from kamscale.methods.fusion.fuse import fused, open_members
from kamscale.methods.fusion.results import Result, open_result
from kamscale.methods.fusion.weights import fit_fusion, require_several, song_folders, weights_for
from kamscale.methods.models import load_model, save_model


def fuse_files(
    results: Sequence[LocationLike],
    output: LocationLike,
    *,
    reference: LocationLike | None = None,
    weights: LocationLike | Sequence[float] | None = None,
    overwrite: bool = False,
    **fit_options: bool,
) -> xr.Dataset:
    """All that `kamscale fuse` does. Each stem takes the name, format and metadata that it has in the first result.

    Args:
        results: A folder of stems for each separator. For a training set, with a folder for each song inside; then
            only the weights are written.
        output: The folder for the stems and `run.json`, and for `model.zarr` if weights are fitted.
        reference: The true sources, to fit weights to.
        weights: Saved weights, the output folder that holds them, or a number for each result.
        overwrite: Replace files in `output` that kamscale did not write.
        **fit_options: As for `fit_fusion`.

    Returns:
        The weights that were used or learned.
    """
    require_several(results)
    _require_one_rule(reference, weights, fit_options)
    if reference is not None and song_folders(results[0]):
        model = locate(output) / MODEL_NAME
        stores.require_replaceable(model, "fusion-weights", overwrite=overwrite)
        save_model(learned := fit_fusion(results, reference, **fit_options), model, overwrite=overwrite)
        return learned
    with open_run(output, "fuse", overwrite=overwrite) as run:
        members = open_members(results)
        given = weights if weights is None or _are_numbers(weights) else load_model(weights)  # type: ignore[arg-type]
        used = weights_for(members, given)  # type: ignore[arg-type]
        inputs = members if reference is None else [*members, open_result(reference, "the reference")]
        recordings = [stem.recording for result in inputs for stem in result.stems.values()]
        settings: dict[str, Any] = {"results": [member.label for member in members], **fit_options}
        settings |= (
            {"weights": used["weight"].values.tolist()} if reference is None else {"reference": inputs[-1].label}
        )
        planned = _plan(members[0])
        run.begin(recordings, settings, planned, extras=[] if reference is None else [MODEL_NAME])
        if reference is not None:
            used = fit_fusion(results, reference, **fit_options)
        run.write(fused(members, used), planned, title="Fusing")
        if reference is not None:
            run.add(MODEL_NAME, lambda place: stores.write_small(used, place))
        by_source = dict(zip(members[0].names, used["weight"].values.tolist(), strict=True))
        run.finish(weights=by_source, bands_hz=used["band"].values.tolist())
    return used


def _are_numbers(weights: object) -> bool:
    return not isinstance(weights, str) and hasattr(weights, "__len__")


def _require_one_rule(reference: object, weights: object, fit_options: dict[str, bool]) -> None:
    if reference is not None and weights is not None:
        raise KamscaleError("--reference fits weights, and --weights gives them. Drop either.")
    if reference is None and (asked := [name.replace("_", "-") for name, wanted in fit_options.items() if wanted]):
        raise KamscaleError(f"--{asked[0]} sets how weights are fitted, so it needs the true sources: --reference DIR.")


def _plan(first: Result) -> list[Planned]:
    planned = []
    for number, stem in enumerate(first.stems.values()):
        (one,) = plan_files(stem.recording)
        rows = tuple(number * stem.audio.rows + row for row in one.file.rows)
        planned.append(replace(one, file=replace(one.file, rows=rows), source=stem.name))
    return planned
