import numpy as np
import pytest

from protocols.stimulus import ExpectedLight
from runner.recordings.raw import to_raw
from tests.support.light import Sensor, flicker
from tests.support.tables import read_rows


def column(path, name):
    return np.array([float(row[name]) for row in read_rows(path)])


@pytest.fixture
def arguments(tmp_path):
    recording = Sensor().record(flicker(ExpectedLight(19, 2, depth=0.001), 1.0567), 7)
    to_raw(recording).save(tmp_path / "a_raw.fif", verbose="error")
    (tmp_path / "events.csv").write_text(
        "Onset;Duration;trial_type;frequency_hz\n1,0;2;a;19\n4,0;2;=b;19\n6,5;2;a;19\n", "utf-8"
    )
    return (
        "align",
        tmp_path / "a_raw.fif",
        "--photodiode",
        "PD",
        "--events",
        tmp_path / "events.csv",
    )


def test_every_event_gets_a_row_and_only_real_light_an_onset(ssvep, arguments, tmp_path):
    outcome = ssvep(*arguments, "--out", tmp_path / "new/onsets.tsv")
    assert outcome.status == 0
    rows = read_rows(tmp_path / "new/onsets.tsv")
    assert [row["status"] for row in rows] == ["ok", "no_light", "out_of_recording"]
    assert float(rows[0]["lag_ms"]) == pytest.approx(56.7, abs=0.5)
    assert (rows[1]["onset_s"], rows[1]["event"]) == ("n/a", "'=b")
    assert "1 of 3 events" in outcome.out
    assert ssvep(*arguments, "--event", "a", "--out", tmp_path / "new/onsets.tsv").status == 0
    assert len(read_rows(tmp_path / "new/onsets.tsv")) == 2


def test_the_users_own_table_is_not_overwritten(ssvep, arguments, tmp_path):
    before = (tmp_path / "events.csv").read_bytes()
    assert ssvep(*arguments, "--out", tmp_path / "events.csv").status == 2
    assert (tmp_path / "events.csv").read_bytes() == before


def test_a_real_inverted_flash_is_timed_by_either_of_its_edges(ssvep, public_data, tmp_path):
    out = tmp_path / "onsets.tsv"
    path = public_data / "photodiode-unity/short_test.xdf"
    arguments = "align", path, "--photodiode", "BIP66", "--marker-stream", "Diode", "--out", out
    # Light drives this sensor down. The known 74.63 ms is where its signal comes back up.
    assert ssvep(*arguments, "--edge", "rising").status == 0
    ends_ms = column(out, "lag_ms")
    assert len(ends_ms) == 6
    assert (ends_ms.mean(), ends_ms.std()) == pytest.approx((74.63, 0.16), abs=0.08)
    assert ssvep(*arguments).status == 0
    lengths_ms = 1000 * column(out, "measured_duration_s")
    assert column(out, "lag_ms") + lengths_ms == pytest.approx(ends_ms, abs=0.05)
    assert lengths_ms.min() > 2


def test_real_steps_are_found_for_events_on_another_clock(ssvep, public_data, tmp_path):
    folder, out = public_data / "photodiode-steps", tmp_path / "onsets.tsv"
    outcome = ssvep(
        "align", folder / "pd_data2-raw.fif", "--photodiode", "pd",
        "--events", folder / "pd_events2.tsv", "--out", out,
    )  # fmt: skip
    known = [47900, 55953, 73458, 81293, 99415, 107467, 125972, 134108, 152030, 160482]
    # The known samples are at the foot of a rise that takes 4 ms to half its height.
    assert column(out, "rise_start_s") * 999.412 == pytest.approx(known, abs=1.5)
    assert column(out, "onset_s") * 999.412 - 4 == pytest.approx(known, abs=1.5)
    assert "another clock" in outcome.out
    assert "loose fit" in outcome.out
