import io

import dask.array as da
import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import kamscale as ks
from tests.helpers import recording
from tests.report.pages import ODD_NAME, duet, tone

RATE = 8000


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def take():
    flute, horn = duet(10, RATE).values()
    return recording({"flute": flute, "$\\horn{$": horn}, {"flute": "_flute", "$\\horn{$": "$\\nosuch$"}, RATE)


def drawn(figure):
    """Drawing fails if a name is taken for a formula."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def picture(axes):
    """A spectrogram's levels `(band, column)`, and the centres of its bands and columns."""
    (mesh,) = axes.collections
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return np.asarray(mesh.get_array()), centres[:, 0, 1], centres[0, :, 0]


@pytest.mark.parametrize("as_spectra", [False, True])
def test_a_note_shows_at_its_time_pitch_and_level(take, as_spectra):
    data = ks.stft(take) if as_spectra else ks.istft(ks.stft(take))
    data = data.sel(time=slice(5, None))
    axes = drawn(ks.plot_spectrogram(data, channel="$\\horn{$", start="0:06", end=9.5)).axes[0]
    level_db, bands_hz, times_s = picture(axes)
    band = level_db.max(axis=1).argmax()
    assert axes.get_xlim() == pytest.approx((6, 9.5))
    assert bands_hz[band] == pytest.approx(300, rel=0.04)
    assert level_db.max() == pytest.approx(20 * np.log10(0.3), abs=1.5)
    assert times_s[level_db[band] > level_db.max() - 6][[0, -1]] == pytest.approx([7.05, 8.95], abs=0.05)


def test_panels_share_a_scale_and_do_not_depend_on_chunks(take):
    quiet = take.assign(audio=take["audio"] / 10)
    with ks.resources(chunk=0.37):
        *panels, _ = ks.plot_spectrogram({"loud": take, "quiet": quiet}, channel="flute").axes
    assert [axes.get_title("left") for axes in panels] == ["loud · flute", "quiet · flute"]
    assert panels[0].collections[0].get_clim() == panels[1].collections[0].get_clim()
    whole = picture(ks.plot_spectrogram(take.sel(channel="flute")).axes[0])[0]
    np.testing.assert_allclose(picture(panels[0])[0], whole, atol=1e-3)
    assert picture(panels[1])[0].max() == pytest.approx(whole.max() - 20, abs=1e-3)


def test_only_what_is_shown_or_played_is_read():
    read = []

    def block(block_id):
        read.append(block_id)
        return tone(440, 60, RATE)[None].astype(np.float32)

    audio = da.map_blocks(block, chunks=((1,) * 3, (60 * RATE,) * 180), meta=np.empty((0, 0), np.float32))
    hours = xr.Dataset({"audio": (("channel", "sample"), audio)}, {"channel": list("abc")}, {"sample_rate": RATE})
    ks.plot_spectrogram(hours, channel="b", start="1:00:10", end="1:00:12")
    ks.listen(hours, channel="b", start="1:00:10", end="1:00:11")
    assert set(read) == {(1, 60)}


def test_the_leakage_overall_and_by_frequency(take):
    model = ks.fit_bleed(take, method="kokkinis")
    model["bleed_share"].values[:] = [[0.9, 0.1], [0.01, 0.99]]
    model["leakage"].values[:, 0, 1] = np.where(model["frequency"] < 1000, 0.1, 0.001)
    axes = drawn(ks.plot_leakage(model)).axes[0]
    assert [text.get_text() for text in axes.texts] == ["own", "−10", "−20", "own"]
    for figure in (
        ks.plot_leakage(model, channel="flute"),
        ks.plot_leakage(model.sel(channel="flute"), channel="flute"),
    ):
        axes = drawn(figure).axes[0]
        assert [text.get_text() for text in axes.get_legend().texts] == ["_flute (own)", "\\$\\nosuch\\$"]
        assert np.interp([300, 3000], *axes.lines[1].get_data()) == pytest.approx([-10, -30], abs=1e-3)


def test_kernels_show_their_taps(take):
    spectra = ks.stft(take, frame_s=0.064)  # steps of 16 ms and 15.625 Hz
    others = (ks.Source(ODD_NAME, ks.Kernel.periodic(repeats=2)), ks.Kernel.similarity(reach_s=5))
    shape, periodic, similar = drawn(
        ks.plot_kernel(ks.Kernel.footprint(["100", "010", "011"]), *others, like=spectra)
    ).axes
    centres = [patch.get_center() / [0.016, 15.625] for patch in shape.patches]
    np.testing.assert_allclose(centres, [[-1, -1], [0, 0], [0, 1], [1, 1]], atol=1e-9)
    assert [patch.get_center()[0] for patch in periodic.patches] == pytest.approx([-2, -1, 0, 1, 2])
    assert similar.patches[0].get_width() == 10


def test_the_factors_shown_multiply_to_the_models_power(take):
    sources = [ks.Source("$\\held{$", ks.Kernel.horizontal(0.3)), ks.Source("hits", ks.Kernel.vertical(200))]
    model = ks.fit_sources(take.sel(channel="flute"), sources=sources, rank=3, iterations=1, segment_s=5)
    assert len(drawn(ks.plot_factors(model)).axes) == 6
    one = model.isel(source=1, segment=1)
    for figure in (ks.plot_factors(model, source="hits", segment=1), ks.plot_factors(one)):
        patterns, weights, activations = figure.axes
        spectral, temporal = (np.asarray(axes.collections[0].get_array()) for axes in (patterns, activations))
        shown = spectral.T * [bar.get_width() for bar in weights.patches] @ temporal
        np.testing.assert_allclose(shown, (one["U"] * one["s"]).values @ one["V"].values.T, atol=1e-4)
        assert activations.get_xlim()[0] == pytest.approx(float(one["start_s"]), abs=0.02)
    with pytest.raises(ks.KamscaleError, match="segment is 9"):
        ks.plot_factors(model, segment=9)


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda take: ks.plot_spectrogram(take, channel="flut"), "Did you mean 'flute'"),
        (lambda take: ks.plot_spectrogram(take, source="flute"), "no sources"),
        (lambda take: ks.plot_spectrogram(take, start=11), "holds no audio"),
        (lambda take: ks.plot_spectrogram(take["audio"]), "Expected a Dataset"),
        (lambda take: ks.plot_spectrogram({str(number): take for number in range(13)}), "26 tracks"),
        (lambda take: ks.plot_leakage(take), "fit_bleed"),
        (lambda take: ks.plot_factors(take), "fit_sources"),
        (lambda take: ks.plot_kernel("cross"), "kernels or sources"),
        (lambda take: ks.plot_kernel(ks.Kernel.vertical(100), like=take), "spectra"),
    ],
)
def test_mistakes_are_explained(take, plot, message):
    with pytest.raises(ks.KamscaleError, match=message):
        plot(take)
