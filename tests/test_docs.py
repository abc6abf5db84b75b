"""The manual's commands and examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import mido
import pytest
import soundfile as sf
from typer.testing import CliRunner

import kamscale as ks
from kamscale.cli import app
from tests.helpers import RATE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "cluster/README.md", *sorted(ROOT.glob("docs/*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the examples speak of."""
    folder = tmp_path_factory.mktemp("manual")
    demo = ks.write_demo(tmp_path_factory.mktemp("demo"), duration_s=6, sample_rate=RATE)
    for name in ("take3", "take4"):
        shutil.copytree(demo / "mics", folder / name)
    (folder / "voices.csv").write_text("track,voice\nvocal,vocal\nguitar,guitar\nbass,bass\ndrums,drums\nroom,\n")
    shutil.copytree(demo / "song", folder / "truth")
    sf.write(folder / "concert.flac", sf.read(demo / "song/mixture.wav")[0], RATE)
    (folder / "score").mkdir()
    for name, note in (("bass", 33), ("guitar", 57)):
        track = mido.MidiTrack([mido.Message("note_on", note=note), mido.Message("note_off", note=note, time=5000)])
        mido.MidiFile(tracks=[track]).save(folder / "score" / f"{name}.mid")
    return folder


@EACH_PAGE
@pytest.mark.filterwarnings("ignore::kamscale.errors.KamscaleWarning")
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    names = {"__name__": __name__}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(block, names)
        elif language == "toml":  # its first line names the file
            Path(block.split()[1]).write_text(block)
        elif language == "sh":
            for line in filter(None, block.replace("\\\n", " ").splitlines()):
                program, *arguments = shlex.split(line, comments=True)
                result = CliRunner().invoke(app, arguments, catch_exceptions=False)
                assert program == "kamscale" and result.exit_code == 0, f"{line}\n{result.output}"


@EACH_PAGE
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_public_name_is_in_the_manual():
    assert not [name for name in ks.__all__ if f"`{name}`" not in (ROOT / "docs/api.md").read_text()]
