import numpy as np
import pytest
import soundfile

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from tests.datasets.helpers import classes_of, everything, npy, recorded, source_of, zipped


def tone(rate, seconds):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(round(rate * seconds)) / rate)


FILES = {
    "0_ana.wav": recorded(tone(8000, 0.5), 8000),
    "1_ana.WAV": recorded(tone(8000, 0.25), 8000),
    "1_bo.flac": recorded(np.outer(tone(44100, 0.5), [1.5, 0.5]), 44100, "FLAC"),
}


def test_mixed_rates_lengths_and_channels_give_one_waveform(load):
    dataset = load("clips.zip", zipped(FILES), truth_pattern="{label}_*")
    whole, short, resampled = everything(dataset)
    np.testing.assert_allclose(whole, tone(8000, 0.5), atol=1e-4)
    np.testing.assert_allclose(short, np.r_[tone(8000, 0.25), np.zeros(2000)], atol=1e-4)
    np.testing.assert_allclose(resampled[50:-50], whole[50:-50], atol=2e-3)
    assert classes_of(dataset, 2)[1] == [0, 1, 1]


def test_the_rate_and_length_follow_the_settings_and_the_model(load):
    dataset = load("clips.zip", zipped(FILES), sample_rate=16000, seconds=0.1)
    np.testing.assert_allclose(everything(dataset)[0, 50:], tone(16000, 0.1)[50:], atol=2e-3)
    assert everything(load("clips.zip", hint=InputHint((1, 999)))).shape == (3, 999)


def test_the_labeler_gets_the_whole_original(load):
    preview = load("clips.zip", zipped(FILES), seconds=0.1).preview(2)
    samples, rate = soundfile.read(source_of(preview))
    np.testing.assert_allclose(samples, tone(44100, 0.5), atol=1e-3)
    assert (rate, preview["seconds"]) == (44100, 0.5)
    assert np.abs(preview["envelope"]).max() == pytest.approx(0.5, abs=1e-3)


def test_damaged_recordings_are_listed(load):
    bad = {
        "cut.wav": FILES["0_ana.wav"][:3000],
        "junk.wav": b"junk",
        "none.wav": recorded([], 8000),
    }
    reasons = [entry.reason for entry in load("clips.zip", zipped(FILES | bad)).unreadable]
    assert reasons[0] == "It is truncated."
    assert "cannot be decoded" in reasons[1]
    assert reasons[2] == "It holds no sound."


def test_a_pattern_that_matches_nothing_is_refused(load):
    with pytest.raises(InputError, match=r"No file name in clips\.zip matches"):
        load("clips.zip", zipped(FILES), truth_pattern="{label}-*")


def test_sixteen_bit_arrays_are_scaled(load):
    dataset = load("x.npy", npy(np.array([[16384, -32768]], "i2")), sample_rate=8000)
    assert (dataset.form, everything(dataset).tolist()) == ("speech", [[0.5, -1]])
