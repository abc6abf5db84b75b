import pytest

import kamscale as ks
from kamscale.methods.kam.sources import as_sources

HELD = '[held]\nshape = "horizontal"\nduration_s = 1\n'


def test_a_toml_file_gives_the_same_sources_as_python(tmp_path):
    (tmp_path / "s.toml").write_text(HELD + '[loop]\nshape = "periodic"\nstem = "band"\nlow_hz = 50\nhigh_hz = 900')
    sources = as_sources(tmp_path / "s.toml")
    assert sources == (
        ks.Source("held", ks.Kernel.horizontal(1)),
        ks.Source("loop", ks.Kernel.periodic(), stem="band", low_hz=50, high_hz=900),
    )
    assert tuple(ks.Source.from_dict(source.name, source.to_dict()) for source in sources) == sources


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "fewer than two stems"),
        (HELD + '[b]\nshape = "periodic"\nstem = "held"', "fewer than two stems"),
        ('shape = "cross"', "shape is not a source"),
        (HELD + '[b]\nshape = "periodic"\nlow = 3', r"\[b\].*no setting 'low'"),
        (HELD + '[b]\nshape = "periodic"\nlow_hz = 300\nhigh_hz = 200', r"\[b\]: high_hz is 200"),
        (HELD + '[b]\nshape = "periodic"\nstem = 3', "must be text"),
    ],
)
def test_mistakes_name_the_file_and_the_table(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ks.KamscaleError, match=f"s.toml.*{message}"):
        as_sources(tmp_path / "s.toml")


def test_python_sources_are_checked():
    source = ks.Source("a", ks.Kernel.periodic())
    with pytest.raises(ks.KamscaleError, match="two sources named a"):
        as_sources([source, source])
    with pytest.raises(ks.KamscaleError, match="list of"):
        as_sources([source.kernel])
    with pytest.raises(ks.KamscaleError, match="needs a Kernel"):
        ks.Source("a", "cross")
