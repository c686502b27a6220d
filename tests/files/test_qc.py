"""AFF3CT's QC files."""

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.codes.prototypes import PROTOTYPES

from support.reference_codes import awgn_llrs

LINES = ["4 2 3", "", "0 -1 1 2", "2 4 -1 0"]
WIFI = [
    " ".join(line.replace("-", "-1").split())
    for line in PROTOTYPES["ldpc-648-1/2"].strip().splitlines()
]


def load(tmp_path, lines, name="code.qc", end="\n", encoding="utf-8"):
    (tmp_path / name).write_bytes(end.join([*lines, ""]).encode(encoding))
    return mimodet.code(tmp_path / name)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (LINES, {}),
        (LINES, {"name": "code.txt", "end": "\r\n", "encoding": "utf-16"}),
        (["# N M Z", *(line.replace(" ", "\t").replace("-", "\u2212") for line in LINES)], {}),
        ([*LINES, "", "1 1 1 1"], {}),
    ],
)
def test_a_shift_turns_the_identity_to_the_right(tmp_path, lines, options):
    rows, columns = load(tmp_path, lines, **options).parity_checks().nonzero()
    assert rows.tolist() == np.repeat(range(6), 3).tolist()
    assert columns.reshape(6, 3).tolist() == [
        [0, 7, 11],
        [1, 8, 9],
        [2, 6, 10],
        [2, 4, 9],
        [0, 5, 10],
        [1, 3, 11],
    ]


def test_a_standard_code_is_the_one_that_ships(tmp_path):
    assert load(tmp_path, ["24 12 27", *WIFI]).digest == mimodet.code("ldpc-648-1/2").digest


def test_punctured_columns_are_not_sent_and_are_decoded_all_the_same(tmp_path):
    whole, rng = mimodet.code("ldpc-648-1/2"), np.random.default_rng(0)
    code = load(tmp_path, ["24 12 27", *WIFI, "0" + " 1" * 22 + " 0"])
    assert (code.k, code.n, code.rate) == (324, 594, 324 / 594) and code.digest != whole.digest
    bits = rng.integers(0, 2, (20, 324), np.uint8)
    assert np.array_equal(code.encode(bits), whole.encode(bits)[:, 27:-27])
    llrs = awgn_llrs(code.encode(bits), 3.5, code.rate, rng)
    soft = code.decode_soft(llrs)
    assert np.array_equal(soft.bits, bits) and np.array_equal(soft.llrs > 0, code.encode(bits))

    link, det = mimodet.coded_modulation(code, 1, "qpsk"), mimodet.detector("mmse", 1, 1, "qpsk")
    y = link.encode(bits) + 0.6 * rng.standard_normal((20 * link.vectors, 1, 2)) @ [1, 1j]
    found = link.decode(det, y, [[1]], 0.72)
    assert found.passes.max() > 1 and found.valid.any()
    assert np.array_equal(found.bits[found.valid], bits[found.valid])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["4 2", *LINES[1:]], "line 1: expected the base matrix's columns and rows"),
        (["2 4 3", *LINES[1:]], "line 1: the count of columns comes first; write 4 2 3"),
        (["4 2 0", *LINES[1:]], "line 1: columns and rows must number"),
        (["4 2 1e9", *LINES[1:]], "line 1: columns and rows must number"),
        (["4 1 3", *LINES[1:]], "line 4: after 1 rows only a puncturing pattern"),
        (LINES[:-1], "line 3: the file ends here, before the shifts of row 2"),
        ([*LINES[:-1], "2 4 -1"], "line 4: expected the shifts of row 2, which are 4"),
        ([*LINES[:-1], "2 4 -2 0"], "line 4: '-2' in the shifts of row 2"),
        ([*LINES, "1 1 0"], "line 5: expected the puncturing pattern"),
        ([*LINES, "1 1 0 0"], "sends only 6 bits for 6"),
        ([*LINES, "1 1 1 0", "1"], "line 6: the matrix has ended"),
        (["4 2 3", *["-1 -1 -1 -1"] * 2], "it is no code"),
        (["# nothing"], "it is empty"),
    ],
)
def test_a_malformed_file_is_refused_with_its_line(tmp_path, lines, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, lines)
