"""Make the README's picture, from the demo: python docs/picture.py"""

import io
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

import kamscale as ks


def main() -> None:
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder:
        take = ks.open_recording(ks.write_demo(folder) / "mics")
        versions = {"before": take, "after": ks.debleed(take)}
        figure = ks.plot_spectrogram(versions, channel="vocal", start=2, end=12, range_db=65)
    before, after, _ = figure.axes
    before.set_title("The vocal microphone, as recorded: the whole band is in it", loc="left")
    after.set_title("After kamscale debleed", loc="left")
    figure.set_size_inches(9, 4)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).with_name("demo.png"), optimize=True
    )


if __name__ == "__main__":
    main()
