"""The JSON file of grants, as programs write it and as people type it."""

import dataclasses
import json

import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.grants_file import GrantsFile, read_grants
from gnuradio.mimodet.nr.schedule import LiveSchedule, Schedule, fields_of

from support.nr import random_grant
from support.problems import SAMPLES

GRANT = nr.Grant(rnti=0x4601, rb_size=4, mcs_index=9, dmrs_symbols=[2])
FIELDS = '"rnti": 17921, "rb_size": 4, "mcs_index": 9, "dmrs_symbols": [2]'


def read(tmp_path, content, name=None):
    path = tmp_path / "grants.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_grants(path, name)


def test_what_is_written_is_read(tmp_path):
    schedule = Schedule(273, [random_grant(0)])
    for slot in range(1, 60):
        grant = random_grant(slot)
        changes = [{}, {"new_data": False, "mcs_index": 31}, {"tb_size": 3, "base_graph": 2}]
        schedule.add(dataclasses.replace(grant, **changes[slot % 3]), 1000 * slot)
    written = GrantsFile(schedule, 15, 273, 1.9e9, 7, 12345)
    written.write(tmp_path / "grants.json")
    found = read_grants(tmp_path / "grants.json")
    assert dataclasses.replace(found, schedule=schedule) == written
    assert found.schedule.configured == schedule.configured
    assert found.schedule.dynamic == schedule.dynamic


def test_the_frozen_file():
    found = read_grants(SAMPLES / "nr-v1" / "cell.grants.json")
    assert (found.spacing_khz, found.n_rb, found.frequency, found.slot) == (30, 4, 3.5e9, 39)
    configured = nr.Grant(rnti=1, rb_size=2, mcs_index=4)
    first = nr.Grant(rnti=2, rb_start=1, rb_size=3, mcs_index=9, dmrs_ports=[2], harq_id=3)
    again = dataclasses.replace(first, rv=2, new_data=False, mcs_index=29)
    assert [found.schedule.at(slot) for slot in (39, 40)] == [
        (first, configured),
        (again, configured),
    ]


@pytest.mark.parametrize(
    "content",
    [
        f"{{{FIELDS}}}",
        f"[{{{FIELDS}}}]",
        f'{{"grants": {{{FIELDS}}}, "n_rb": null}}',
        f'{{"take 1": {{"grants": [{{{FIELDS}}}]}}}}',
        f'// A "log"\r\n{{"grants": [\r\n{{{FIELDS},}}, // one user\r\n],}}',
        f"{{{FIELDS}}}".encode("utf-16"),
        f"{{{FIELDS}}}".encode("utf-8-sig"),
        '{"rnti": "0x4601", "rb_size": 4.0, "mcs_index": "9", "dmrs_symbols": 2, "new_data": 1}',
    ],
)
def test_forms_of_one_grant(tmp_path, content):
    assert read(tmp_path, content).schedule.configured == (GRANT,)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("", "must list grants"),
        ('{"grants": []}', "must list grants"),
        (b"\x93NUMPY\x01\x00\x00\xff", "not JSON"),
        (f"[{{{FIELDS}}}", "not JSON"),
        ("[" * 100_000, "cannot read"),
        ("[3]", "grant 1: a grant must be a dictionary"),
        ('{"rb_size": 4}', "needs mcs_index"),
        (f'{{{FIELDS}, "rbStart": 1}}', "did you mean rb_start"),
        (f'{{{FIELDS}, "rb_size": 5}}', "'rb_size' is given twice"),
        (f'{{{FIELDS}, "slot": 1.5}}', "slot must be a whole number"),
        (f"[{{{FIELDS}}}, {{{FIELDS}}}]", "grant 2: .*dmrs_ports"),
        (f'{{"grants": [{{{FIELDS}}}], "n_rb": 3}}', "n_rb"),
        (f'{{"grants": [{{{FIELDS}}}], "spacing": 15}}', "did you mean spacing_khz"),
        (f'{{"grants": [{{{FIELDS}}}], "frequency": "n78"}}', "frequency"),
        (f'{{"grants": [{{{FIELDS}}}], "version": 2}}', "version 2"),
        ('{"a": {"grants": []}, "b": {"grants": []}}', "a, b; choose one with --variable"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, told):
    with pytest.raises(ValueError, match=told):
        read(tmp_path, content)


def test_a_log_of_json_lines_begins_at_its_first_slot(tmp_path):
    found = read(tmp_path, "\n".join(json.dumps(fields_of(GRANT) | {"slot": k}) for k in (9, 7)))
    assert found.slot == 7 and [found.schedule.at(k) for k in (7, 8)] == [(GRANT,), ()]


def test_a_dynamic_grant_displaces_its_users_and_any_that_it_collides_with():
    others = [dataclasses.replace(GRANT, rnti=k, rb_start=4 * k) for k in (1, 2)]
    schedule, moved = Schedule(12, [GRANT, *others]), dataclasses.replace(GRANT, rb_start=4)
    schedule.add(moved, 5)
    assert schedule.at(5) == (moved, others[1]) and schedule.at(6) == (GRANT, *others)


def test_a_live_schedule_is_bounded_and_follows_the_sfn_round():
    schedule = LiveSchedule(4, (), 20)
    for slot in range(20470, 20470 + 4096):
        schedule.tell({"rb_size": 1, "mcs_index": 0, "slot": slot % 20480})
    with pytest.raises(ValueError, match="4096 slots are waiting"):
        schedule.tell(fields_of(GRANT) | {"slot": 5000})
    assert [slot for slot, _ in schedule.missed(2)] == [*range(20470, 20480), 0, 1]
    assert schedule.take(20482) and not schedule.at(2) and not schedule.missed(3)
    schedule.tell(fields_of(GRANT) | {"slot": 2})
    assert schedule.missed(3) == [(2, (GRANT,))]
