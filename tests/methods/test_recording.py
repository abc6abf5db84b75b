import json
import shutil

import numpy as np
import pytest
import soundfile as sf
import xarray as xr

import kamscale as ks
from tests.helpers import RATE, VOICES, audio_in


@pytest.fixture
def opened(take):
    with ks.resources(chunk=1.3):
        return ks.open_recording(take, voices=VOICES)


def test_a_recording_is_labelled(opened, take):
    assert opened["audio"].dims == ("channel", "sample") and opened["audio"].dtype == np.float32
    assert dict(zip(opened["channel"].values, opened["voice"].values, strict=True)) == VOICES
    bass = sf.read(take / "bass.wav", dtype="float32")[0]
    part = opened.sel(channel="bass", time=slice(1, 2.5)).sel(time=slice("0:02", None))
    np.testing.assert_array_equal(part["audio"], bass[2 * RATE : int(2.5 * RATE)])
    assert opened["audio"].sel(channel="bass", time=3) == bass[3 * RATE]
    np.testing.assert_array_equal(opened["audio"].sel(channel="bass")[::-7], bass[::-7])


def test_the_lazy_stft_inverts(opened):
    with ks.resources(chunk=0.9):
        spectra = ks.stft(opened)
    assert spectra["stft"].dims == ("channel", "frequency", "frame") and spectra["stft"].dtype == np.complex64
    assert spectra["stft"].data.numblocks[-1] > 5 and spectra["frequency"][-1] == RATE / 2
    np.testing.assert_allclose(ks.istft(spectra)["audio"], opened["audio"], atol=2e-7)


def test_spectra_that_were_changed_or_cut_invert_as_such(opened):
    spectra = ks.stft(opened)
    halved = spectra.assign(stft=spectra["stft"] / 2).sel(channel=["vocal", "bass"], time=slice(2, 4))
    back = ks.istft(halved)
    first = round(float(back["time"][0]) * RATE)
    assert 2 * RATE <= first < 2.1 * RATE and back.sizes["sample"] > 1.8 * RATE
    expected = opened["audio"].sel(channel=["vocal", "bass"])[:, first : first + back.sizes["sample"]] / 2
    np.testing.assert_allclose(back["audio"], expected, atol=2e-7)
    with pytest.raises(ks.KamscaleError, match="frequencies"):
        ks.istft(spectra.sel(frequency=slice(0, 1000)))
    with pytest.raises(ks.KamscaleError, match="skips"):
        ks.stft(opened.isel(sample=slice(None, None, 2)))


def test_a_store_is_plain_zarr_and_needs_no_files(take, tmp_path):
    mics = shutil.copytree(take, tmp_path / "mics")
    sf.write(mics / "silent.wav", np.zeros(6 * RATE), RATE)
    opened = ks.open_recording(mics, voices=VOICES | {"silent": ""})
    expected, audio = ks.stft(opened)["stft"].values, audio_in(mics)
    with ks.resources(chunk=1):
        stored = ks.stft(opened, store=tmp_path / "take.zarr")
    np.testing.assert_array_equal(stored["stft"].sel(channel=["vocal", "bass"]), expected[[-1, 0]])
    shutil.rmtree(mics)
    store = (tmp_path / "take.zarr").rename(tmp_path / "moved.zarr")
    plain = xr.open_zarr(store)
    np.testing.assert_array_equal(plain["stft"], expected)
    assert plain.attrs["format_version"] == 1 and {"time", "frequency", "voice"} <= set(plain.coords)
    np.testing.assert_allclose(ks.istft(plain)["audio"], list(audio.values()), atol=2e-7)
    ks.write_audio(ks.open_recording(store), tmp_path / "out")
    np.testing.assert_equal(audio_in(tmp_path / "out"), audio)


def test_a_lost_chunk_is_an_error_not_silence(opened, tmp_path):
    stored = ks.stft(opened, store=tmp_path / "take.zarr")
    (tmp_path / "take.zarr/stft/c/1/0/0").unlink()
    with pytest.raises(ks.KamscaleError, match="lost or damaged"):
        ks.istft(stored).compute()


def test_a_store_replaces_nothing_unasked(opened, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ks.KamscaleError, match="not a kamscale"):
        ks.stft(opened, store=tmp_path, overwrite=True)
    ks.stft(opened, store=tmp_path / "take.zarr")
    with pytest.raises(ks.KamscaleError, match="overwrite"):
        ks.stft(opened, frame_s=0.03, store=tmp_path / "take.zarr")
    assert ks.stft(opened, frame_s=0.03, store=tmp_path / "take.zarr", overwrite=True).attrs["frame_size"] == 256
    assert sorted(file.name for file in tmp_path.iterdir()) == ["notes.txt", "take.zarr"]


def test_a_newer_store_is_refused(opened, tmp_path):
    ks.stft(opened, store=tmp_path / "take.zarr")
    metadata = json.loads((tmp_path / "take.zarr/zarr.json").read_text())
    metadata["attributes"]["format_version"] = 99
    (tmp_path / "take.zarr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(ks.KamscaleError, match="newer kamscale"):
        ks.open_recording(tmp_path / "take.zarr")
