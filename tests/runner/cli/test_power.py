import json

import pytest
from PIL import Image


def pilot(folder, *conditions):
    entries = [
        {
            "condition": name,
            "n_epochs": count,
            "harmonics": [
                {"frequency_hz": 6 * order, "coherence": value}
                for order, value in enumerate(coherences, start=1)
            ],
        }
        for name, count, coherences in conditions
    ]
    text = json.dumps({"format_version": 1, "conditions": entries})
    (folder / "results.json").write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("given", "key", "expected"),
    [
        (("--epochs", 12, "--snr-db", 0), "detection_probability", 0.9882),
        (("--epochs", 24, "--power", 0.95), "snr_db", -4.64),
        (("--snr-db", -7.79, "--power", 0.95), "epochs", 48),
        (("--epochs", 12, "--snr-db", -100, "--alpha", 0.01), "detection_probability", 0.01),
        (("--epochs", 1000000, "--snr-db", 100), "detection_probability", 1),
    ],
)
def test_two_of_the_three_give_the_third(ssvep, given, key, expected):
    outcome = ssvep("power", *given, "--json")
    assert json.loads(outcome.out)[key] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((), "Give two of"),
        (("--epochs", 12, "--snr-db", 0, "--power", 0.8), "Give two of"),
        (("--epochs", 1, "--snr-db", 0), "--epochs is 1"),
        (("--epochs", 12, "--snr-db", "nan"), "--snr-db is nan"),
        (("--snr-db", 0, "--power", 80), "--power is 80"),
        (("--snr-db", 0, "--plot", "curve.doc"), ".png"),
        (("--pilot", "nowhere"), "nowhere"),
        (("--pilot", "nowhere", "--snr-db", 0), "--pilot gives the SNR"),
    ],
)
def test_a_mistake_gets_one_message(ssvep, given, words):
    outcome = ssvep("power", *given)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_hopeless_snr_gets_no_number_of_epochs(ssvep):
    assert "1,000,000 epochs do not reach" in ssvep("power", "--snr-db", -90).out


def test_a_pilot_is_planned_from_its_best_harmonic_and_not_from_noise(ssvep, tmp_path):
    pilot(tmp_path, ("clear", 12, [0.1, 0.5]), ("absent", 12, [0.2, 0.1]), ("rest", 0, []))
    clear, absent = json.loads(ssvep("power", "--pilot", tmp_path, "--json").out)["conditions"]
    # ((12 - 2) x 1 - 1) / 12 = 0.75
    assert (clear["frequency_hz"], clear["snr_db"]) == (12, pytest.approx(-1.25, abs=0.01))
    assert 2 < clear["epochs"] < 12 < clear["cautious"]["epochs"]
    assert absent["epochs"] is None


@pytest.mark.parametrize("text", ["{", "[]", '{"format_version": 2, "conditions": []}'])
def test_damaged_or_newer_results_are_refused(ssvep, tmp_path, text):
    (tmp_path / "results.json").write_text(text, encoding="utf-8")
    outcome = ssvep("power", "--pilot", tmp_path)
    assert outcome.status == 2
    assert "results.json" in outcome.err


def test_the_plot_is_drawn_and_never_overwrites(ssvep, tmp_path):
    arguments = "--pilot", pilot(tmp_path, ("$a_^$", 12, [0.5])), "--plot", tmp_path / "curve.png"
    assert ssvep("power", *arguments).status == 0
    with Image.open(tmp_path / "curve.png") as picture:
        assert picture.width > 500
    assert "exists already" in ssvep("power", *arguments).err
