"""`kamscale info`."""

from dataclasses import astuple

from kamscale.cli import options
from kamscale.cli.debleed import Method, Mode
from kamscale.cli.tables import table
from kamscale.units import format_bytes, format_seconds


def info(
    inputs: options.Inputs,
    voices: options.Voices = None,
    method: Method = None,
    mode: Mode = "full",
    memory: options.Memory = None,
    workers: options.Workers = None,
    chunk: options.Chunk = None,
    stft: options.Stft = None,
) -> None:
    """Show a take's tracks and voices, and the memory and disk that a de-bleed would take, without running."""
    with options.running(memory, workers, chunk, stft):
        from kamscale.jobs.estimate import estimate_debleed
        from kamscale.methods.recording import open_recording, take_of

        recording = open_recording(inputs, voices=voices)
        samples, rate = recording.sizes["sample"], recording.attrs["sample_rate"]
        length = f"{format_seconds(samples / rate)} long: {samples} samples at {rate} Hz"
        print(f"{recording.sizes['channel']} tracks, {length}\n")
        if (take := take_of(recording)) is not None:
            files = [(file.path.name, file.container, file.subtype, file.channels, file.samples) for file in take.files]
            print(table(("File", "Container", "Format", "Channels", "Samples"), files, right=[3, 4]), end="\n\n")
        tracks = zip(recording["channel"].values, recording["file"].values, recording["voice"].values, strict=True)
        rows = [(number, name, file, voice or "(unchanged)") for number, (name, file, voice) in enumerate(tracks, 1)]
        print(table(("#", "Track", "File", "Voice"), rows, right=[0]), end="\n\n")
        if len(set(recording["voice"].values) - {""}) < 2:
            print("There are fewer than two voices, so there is no bleed to remove.")
            return
        needs = estimate_debleed(recording, method=method or "auto", mode=mode)
        least, budget, results, work = map(format_bytes, astuple(needs))
        print(f"Memory: at least {least}; the budget is {budget}.")
        print(f"Disk: up to {results} of results, and {work} more while it runs.")
