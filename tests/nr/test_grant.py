"""What a grant works out, and what it refuses."""

import dataclasses
import pickle

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.grant import check_grants, check_slot

BASE = {"rb_size": 10, "mcs_index": 14}


@pytest.mark.parametrize(
    ("mcs_index", "bits"),
    [(2, 29736), (16, 200808)],  # G-FR1-A3-28 and G-FR1-A4-28 of TS 38.104
)
def test_the_sizes_of_reference_channels(mcs_index, bits):
    assert 8 * nr.Grant(rb_size=273, mcs_index=mcs_index, dmrs_ports=[0, 1]).tb_size == bits


@pytest.mark.parametrize(
    "fields",
    [
        {"rnti": 65536},
        {"rnti": "1"},
        {"rb_size": 0},
        {"rb_size": 2.5},
        {"rb_start": 264},
        {"mcs_index": 29},
        {"mcs_index": 28, "mcs_table": 2, "new_data": False},
        {"mcs_table": 4},
        {"start_symbol": 1},
        {"n_symbols": 11},
        {"n_symbols": 1, "dmrs_symbols": [0]},
        {"dmrs_symbols": []},
        {"dmrs_symbols": 2},
        {"dmrs_symbols": [2, 2]},
        {"dmrs_symbols": [0, 2, 4, 6, 8]},
        {"dmrs_length": 2},
        {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10]},
        {"dmrs_type": 0},
        {"dmrs_ports": [4]},
        {"dmrs_ports": [1000]},
        {"dmrs_ports": [6], "dmrs_type": 2},
        {"dmrs_ports": [0, 1, 2, 3, 4], "dmrs_type": 2, "cdm_groups_without_data": 3},
        {"cdm_groups_without_data": 3},
        {"cdm_groups_without_data": 1, "dmrs_ports": [2]},
        {"n_scid": 2},
        {"data_scrambling_id": 1024},
        {"rv": 4},
        {"harq_id": -1},
        {"new_data": "no"},
        {"tb_size": 3104},
        {"tb_size": 2},
        {"tb_size": 2000, "rb_size": 100},
        {"base_graph": 3},
        {"tb_size_lbrm": 10},
    ],
    ids=str,
)
def test_an_impossible_grant_is_refused_by_the_name_of_its_field(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        nr.Grant(**BASE | fields)


def test_grants_are_values():
    grant = nr.Grant(rb_size=np.int64(10), mcs_index=14.0, dmrs_symbols=np.array([11, 2]))
    assert grant == nr.Grant(**BASE) == nr.Grant(**BASE, tb_size=grant.tb_size)
    assert len({grant, pickle.loads(pickle.dumps(grant)), eval("nr." + repr(grant))}) == 1


def test_replace_sizes_new_data_anew_and_keeps_the_size_of_a_retransmission():
    first, other = nr.Grant(**BASE), nr.Grant(rb_size=100, mcs_index=20)
    assert dataclasses.replace(first, rb_size=100, mcs_index=20) == other
    again = dataclasses.replace(first, rb_size=100, mcs_index=20, new_data=False)
    assert (again.tb_size, again.base_graph) == (first.tb_size, 2) != (other.tb_size, 1)
    assert dataclasses.replace(again, new_data=True) == other
    assert dataclasses.replace(nr.Grant(**BASE, tb_size=50), rb_size=100).tb_size == 50


def test_users_may_share_a_port_only_on_separate_resources():
    first = nr.Grant(**BASE, n_symbols=7, dmrs_symbols=[2])
    later = nr.Grant(**BASE, start_symbol=7, n_symbols=7, dmrs_symbols=[7])
    others = [later, nr.Grant(**BASE, rb_start=10), nr.Grant(**BASE, dmrs_ports=[1])]
    assert len(check_grants([first, *others], 20)) == 4
    with pytest.raises(ValueError, match=r"rnti 1 and rnti 7 .* port 0.* dmrs_ports"):
        check_grants([first, nr.Grant(**BASE, rnti=7, rb_start=9, dmrs_ports=[1, 0])], 20)
    with pytest.raises(ValueError, match="dmrs_type"):
        check_grants([first, nr.Grant(**BASE, dmrs_type=2, dmrs_ports=[2])], 20)
    with pytest.raises(ValueError, match=r"rb_size=10 .* 9 PRBs"):
        check_grants([first], 9)
    for wrong in (first, [BASE], None):
        with pytest.raises(TypeError, match=r"nr\.Grant"):
            check_grants(wrong, 20)


def test_a_frame_has_as_many_slots_as_its_spacing_gives():
    assert check_slot(19, 30) == 19
    with pytest.raises(ValueError, match=r"slot .* 0 to 9"):
        check_slot(10, 15)
    with pytest.raises(ValueError, match="spacing_khz"):
        check_slot(0, 30e3)
