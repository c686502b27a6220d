"""What `mimodet nr decode` says where nothing decodes. Its advice must be the mend."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from support.nr_commands import edit, run

GRANTS = Path("cell.grants.json")
GRANT = {"rnti": 77, "rb_start": 2, "rb_size": 8, "mcs_index": 12, "mcs_table": 2}
GRANT |= {"dmrs_scrambling_id": 51, "data_scrambling_id": 51}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recording")
    given = {"n_rb": 11, "slot": 6, "frequency": 3500.0012e6, "grants": [GRANT]}
    (folder / "given.json").write_text(json.dumps(given))
    settings = "--n-rx", 2, "--slots", 2, "--snr", 25, "--channel", "TDLA30-10"
    run("simulate", "--out", folder / "cell", "--grants", folder / "given.json", *settings)
    return folder


@pytest.fixture(autouse=True)
def _in_a_copy(recording, tmp_path, monkeypatch):
    shutil.copytree(recording, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def cause(*arguments):
    return run("decode", "cell", *arguments, fails=True).split("passed its CRC. ")[1]


def change_samples(change):
    samples = np.fromfile("cell.sigmf-data", np.complex64).reshape(-1, 2)
    change(samples).astype(np.complex64).tofile("cell.sigmf-data")


@pytest.mark.parametrize(
    ("wrong", "told"),
    [
        ({"slot": 0}, '"slot": 6'),
        ({"n_rb": 10}, '"n_rb": 11'),
        ({"spacing_khz": 15}, '"spacing_khz": 30'),
        ({"frequency": 0}, '"frequency": 3500001200'),
        ({"grants": {"n_scid": 1}}, '"n_scid": 0'),
        ({"grants": {"dmrs_type": 2}}, '"dmrs_type": 1'),
        ({"grants": {"dmrs_symbols": [3, 12]}}, "dmrs_symbols one earlier"),
        ({"grants": {"dmrs_ports": [2]}}, '"dmrs_ports": [0]'),
        ({"grants": {"rb_start": 0}}, "rb_start changed by 2"),
        ({"grants": {"dmrs_scrambling_id": 0}}, '"dmrs_scrambling_id": 51'),
        (
            {"grants": {"dmrs_scrambling_id": 0, "data_scrambling_id": 0}},
            "data_scrambling_id of 51",
        ),
        ({"grants": {"data_scrambling_id": 0}}, '"data_scrambling_id": 51'),
        ({"grants": {"mcs_table": 1}}, '"mcs_table": 2'),
        ({"grants": {"mcs_index": 10}}, '"mcs_index": 12'),
        ({"grants": {"n_symbols": 13}}, '"n_symbols": 14'),
        ({"grants": {"cdm_groups_without_data": 1}}, '"cdm_groups_without_data": 2'),
    ],
)
def test_a_wrong_setting_is_named_with_its_right_value(wrong, told):
    edit(GRANTS, **wrong)
    assert re.match(rf"It decodes with .*{re.escape(told)}", cause())


def test_a_mirrored_spectrum():
    change_samples(np.conj)
    assert "with --swap-iq." in cause()
    assert "2 of 2" in run("decode", "cell", "--swap-iq")


def test_a_wrong_sample_format():
    samples = np.fromfile("cell.sigmf-data", np.float32)
    np.rint(2e4 * samples).astype("<i2").tofile("raw.cf32")
    raw = "raw.cf32", "--interleaved", 2, "--sample-rate", 7.68e6, "--grants", GRANTS
    assert "with --sample-format sc16" in run("decode", *raw, fails=True)


def test_a_recording_that_begins_within_a_slot():
    change_samples(lambda samples: np.vstack([samples[-1500:], samples]))
    edit(GRANTS, slot=0)
    told = json.loads("{" + cause().split("with ")[1].replace(" and", ",").rstrip(".\n") + "}")
    assert told == {"slot": 6, "first_sample": pytest.approx(1500, abs=1)}
    edit(GRANTS, **told)
    assert "2 of 2" in run("decode", "cell")


@pytest.mark.parametrize("hertz", [-41e3, 9e3])
def test_a_radio_that_is_off_tune(hertz):
    change_samples(lambda x: x * np.exp(2j * np.pi * hertz / 7.68e6 * np.arange(len(x)))[:, None])
    (told,) = re.findall(r"decodes with --cfo (-?\d+)", cause())
    assert float(told) == pytest.approx(hertz, abs=300)
    assert "2 of 2" in run("decode", "cell", "--cfo", told)


def test_a_radio_that_has_neither_the_cells_timing_nor_its_frequency():
    change_samples(lambda x: np.vstack([x[-700:], x]) * np.exp(0.05j * np.arange(8380))[:, None])
    ((sample, hertz),) = re.findall(
        r'"slot": 6 and "first_sample": (\d+), and --cfo (\d+)', cause()
    )
    assert (int(sample), int(hertz)) == pytest.approx((700, 0.05 / (2 * np.pi) * 7.68e6), rel=0.01)


def test_a_wrong_rnti_a_weak_signal_and_noise_are_told_apart():
    edit(GRANTS, {"rnti": 78})
    assert "enough for its MCS. Check rnti" in cause()
    edit(GRANTS, {"rnti": 77})
    noise = np.random.default_rng(0).standard_normal((7680, 2, 2)) @ [1, 1j]
    change_samples(lambda samples: samples + 0.05 * noise)
    assert "too weak" in cause()
    change_samples(lambda _: noise)
    assert "No DM-RS" in cause()
