"""TOML files, as editors on any system save them."""

import codecs
import tomllib
from typing import Any

from kamscale.errors import KamscaleError
from kamscale.io.location import LocationLike, locate

_MOST_BYTES = 1 << 20


def read_toml(path: LocationLike) -> dict[str, Any]:
    """The tables of a file in UTF-8, UTF-16 or UTF-32, with any line ends."""
    place = locate(path)
    try:
        with place.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise KamscaleError(f"{place} cannot be read: {error.strerror or 'no such file'}. Check its name.") from error
    if len(data) > _MOST_BYTES:
        raise KamscaleError(f"{place} is too large to be a TOML file of settings. Check its name.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise KamscaleError(f"{place}, line {line}, is not Unicode text. Save the file as UTF-8.") from error
    try:
        return tomllib.loads("\n".join(text.lstrip("\ufeff").rstrip("\x1a\0").splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise KamscaleError(
            f"{place} is not valid TOML: {error}. Text goes in straight quotes, and numbers take a decimal point."
        ) from error


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:  # TOML starts with ASCII, so a zero byte betrays UTF-16 without its mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
