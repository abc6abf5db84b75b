import pytest

from kamscale.errors import KamscaleError
from kamscale.io.toml_file import read_toml

TEXT = '["chœur"]\nname = "é"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"chœur": {"name": "é"}}


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "cannot be read"), (b"a = 1\nb = 1,5", "line 2"), (b"a = 1\nb = '\xe9'", "line 2, is not Unicode")],
)
def test_mistakes_name_the_file(tmp_path, data, message):
    if data is not None:
        (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(KamscaleError, match=f"a.toml.*{message}"):
        read_toml(tmp_path / "a.toml")
