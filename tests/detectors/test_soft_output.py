"""How much `auto`'s LLRs carry, and whether they mean what they say."""

import math

import numpy as np
import pytest
from gnuradio import mimodet

from support.outside import OUTSIDE, needs_outside
from support.problems import at_most, bits_of, draw, information


def loses_less_than(db, case, snrs_db, count, **channel):
    """Where a list of 256 carries about 0.75 and 0.9, `auto` with `db` more does too."""
    auto, reference = mimodet.detector("auto", *case), mimodet.detector("kbest", *case, k=256)
    for snr_db, rate in zip(snrs_db, (0.75, 0.9), strict=True):
        less, more = (draw(*case, snr, count, **channel) for snr in (snr_db, snr_db + db))
        bits = bits_of(less.sent, less.points)
        theirs = information(reference.llrs(*less.inputs), bits)
        assert theirs == pytest.approx(rate, abs=0.04)
        assert information(auto.llrs(*more.inputs), bits) > theirs


@pytest.mark.parametrize(
    ("n", "constellation", "correlation", "snrs_db"),
    [
        (2, "64qam", 0, (19.3, 23.3)),
        (4, "qpsk", 0, (6.2, 8.9)),
        (4, "16qam", 0.5, (16, 18.6)),
        (4, "64qam", 0.5, (22.8, 25.6)),
        (4, "256qam", 0.5, (28.9, 31.9)),
        (8, "64qam", 0.5, (23.6, 25.4)),
        (16, "16qam", 0.5, (16.8, 18.2)),
    ],
)
def test_close_to_a_list_of_256(n, constellation, correlation, snrs_db):
    loses_less_than(
        0.3 if n <= 4 else 0.4, (n, n, constellation), snrs_db, 16_000 // n, correlation=correlation
    )


@needs_outside
@pytest.mark.parametrize(
    ("constellation", "snrs_db"), [("16qam", (17.2, 19.6)), ("256qam", (30.9, 33.6))]
)
def test_close_on_an_indoor_channel(constellation, snrs_db):
    H = np.tile(np.load(OUTSIDE / "channels/tgn_b_4x4.npy"), (2, 1, 1))
    loses_less_than(
        0.3, (4, 4, constellation), snrs_db, len(H), H=H / np.sqrt(np.mean(abs(H) ** 2))
    )


@pytest.mark.parametrize(("n", "constellation", "snr_db"), [(4, "64qam", 35), (8, "64qam", 30)])
def test_signs_keep_up_with_the_search_at_high_snr(n, constellation, snr_db):
    p, auto = (
        draw(n, n, constellation, snr_db, 480_000 // n, correlation=0.5),
        mimodet.detector("auto", n, n, constellation),
    )
    bits = bits_of(p.sent, p.points)
    hard = (bits_of(auto.symbols(*p.inputs), p.points) != bits).sum()
    assert hard > 50 and ((auto.llrs(*p.inputs) > 0) != bits).sum() <= 2 * hard


@pytest.mark.parametrize(
    ("case", "correlation", "snr_db"),
    [
        ((2, 2, "64qam"), 0, 22),
        ((4, 4, "16qam"), 0, 17),
        ((4, 4, "64qam"), 0.5, 25),
        ((8, 8, "16qam"), 0, 16),
    ],
)
def test_errors_are_within_twice_the_claim_in_every_band(case, correlation, snr_db):
    p = draw(*case, snr_db, 600_000 // case[0], correlation=correlation)
    llrs = mimodet.detector("auto", *case).llrs(*p.inputs).astype(float)
    wrong, claimed = (llrs > 0) != bits_of(p.sent, p.points), np.exp(-np.logaddexp(0, abs(llrs)))
    for low, high in ((0, 2), (2, 4), (4, 7), (7, 9), (9, 12)):
        band = (low <= abs(llrs)) & (abs(llrs) < high)
        seen, due = wrong[band].sum(), claimed[band].sum()
        assert at_most(seen, 2 * due, cluster=1) and seen >= due / 2 - 3 * math.sqrt(due / 2), (
            low,
            seen,
            due,
        )
    sure = abs(llrs) >= 12
    assert at_most(wrong[sure].sum(), 2 * claimed[sure].sum(), cluster=1)
