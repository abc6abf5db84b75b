import pytest

from kamscale.errors import KamscaleError
from kamscale.units import format_bytes, format_seconds, parse_bytes, parse_seconds, printable


@pytest.mark.parametrize(
    ("text", "count"),
    [("1GB", 10**9), ("1G", 10**9), ("1.5 gb", 15 * 10**8), ("1GiB", 2**30), ("800MB", 8 * 10**8), (2e9, 2 * 10**9)],
)
def test_sizes(text, count):
    assert parse_bytes(text, "memory") == count


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1:30", 90), ("1:02:30.5", 3750.5), ("75:00", 4500), ("2min", 120), (".5s", 0.5)]
)
def test_times(text, seconds):
    assert parse_seconds(text, "start") == seconds


@pytest.mark.parametrize("text", ["", "lots", "-1", "1:75", "1:75:00", "nan", "1,5", float("nan"), -3])
@pytest.mark.parametrize("parse", [parse_bytes, parse_seconds])
def test_nonsense_names_the_option(parse, text):
    with pytest.raises(KamscaleError, match="the option"):
        parse(text, "the option")


def test_formats():
    assert [format_bytes(count) for count in (12, 999_900, 1.25e9)] == ["12 bytes", "1 MB", "1.25 GB"]
    assert [format_seconds(seconds) for seconds in (59.6, 3750)] == ["1:00", "1:02:30"]
    assert printable("a\x1b[2Jé\n") == "a?[2Jé\n"
