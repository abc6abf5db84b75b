"""A run whose result is known exactly, and a reader of reports that shares no code with their writer."""

import base64
import io
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

import numpy as np
import soundfile as sf

import kamscale as ks
from tests.helpers import write_take

RATE = 32000
ODD_NAME = '<img src=x onerror="document.title=1">&amp; $a_{$ {{ 7 }}'


def tone(hertz, seconds, rate=RATE):
    return np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def duet(seconds, rate=RATE):
    """The flute plays throughout. The horn plays for two seconds, from 70% of the way, and bleeds into it."""
    time_s = np.arange(round(seconds * rate)) / rate
    flute = 0.05 * tone(1000, seconds, rate)
    horn = 0.3 * tone(300, seconds, rate) * np.clip(10 * (1 - abs(time_s - 0.7 * seconds - 1)), 0, 1)
    return {"flute": flute + 0.2 * horn, "horn": horn + 0.01 * flute}


def debleed(inputs, output, **options):
    """By the quickest method, as the report does not depend on which."""
    return ks.debleed_files(inputs, output, **({} if "model" in options else {"method": "kokkinis"}), **options)


def short_run(folder, **options):
    debleed(write_take(folder / "mics", duet(1), rate=RATE), folder / "out", **options)
    return folder / "out"


@dataclass
class Track:
    name: str = ""
    text: str = ""
    urls: list = field(default_factory=list)
    pictures: list = field(default_factory=list)

    @property
    def sounds(self):
        return [sf.read(io.BytesIO(content(url)))[0] for url in self.urls]

    @property
    def gain(self):
        return 10 ** (int(re.search(r"played at (\S+) dB", self.text)[1].replace("−", "-")) / 20)

    @property
    def start_s(self):
        minutes, seconds = re.search(r"(\d+):(\d+) to", self.text).groups()
        return 60 * int(minutes) + int(seconds)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.addresses, self.rows = "", [], [], []
        self._tracks, self._track, self._open = [], None, None
        self.feed(path.read_text(encoding="utf-8"))
        self.tracks = {track.name: track for track in self._tracks}

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append(tag)
        self.addresses += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "article":
            self._tracks.append(track := Track())
            self._track = track
        elif tag in ("audio", "img"):
            (self._track.urls if tag == "audio" else self._track.pictures).append(attrs["src"])
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
        if tag in ("h3", "td", "th", "script", "style"):
            self._open = tag

    def handle_endtag(self, tag):
        if tag in (self._open, "tr"):
            self._open = None

    def handle_data(self, data):
        if self._open in ("script", "style"):
            return
        self.text += data
        if self._open in ("td", "th"):
            self.rows[-1][-1] += data.strip()
        elif self._open == "h3":
            self._track.name += data
        elif self._track:
            self._track.text += data


def content(url):
    return base64.b64decode(url.partition(",")[2])


def error_db(expected, actual):
    assert expected.shape == actual.shape
    return 10 * np.log10(np.sum((expected - actual) ** 2) / np.sum(expected**2))


def report(folder, **options):
    return Page(ks.write_report(folder, **options))
