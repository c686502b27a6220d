"""What each release made public is still there, so that programs written for it work."""

import inspect
import json

import numpy as np
import pytest
from gnuradio import mimodet
from numpy.testing import assert_array_equal

from support.graphs import c32, source, tag, through
from support.problems import ROOT, SAMPLES, draw
from support.surface import breaks, detector_arguments, listing, signature

RELEASED = json.loads((SAMPLES / "surface-v1.json").read_text())
DETECTORS = RELEASED.pop("detectors")
# The one default that has changed. Cutting LLRs at 12 lost words that `zf` decoded, so it was a
# wrong result. `clip=12` still gives it.
assert DETECTORS["auto"]["options"]["clip"] == 12
DETECTORS["auto"]["options"]["clip"] = None


@pytest.fixture(scope="module")
def now():
    return listing(ROOT / "grc", mimodet.DETECTORS)


@pytest.mark.parametrize("part", RELEASED)
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("surface-v*.json")), ids=lambda p: p.stem)
def test_nothing_released_is_gone_renamed_or_moved(now, path, part):
    assert list(breaks(json.loads(path.read_text())[part], now[part], part)) == []


def problem(name):
    n_tx, n_rx, constellation = sizes = detector_arguments(name)
    H = mimodet.detector(name, *sizes).channel if name == "fullycon" else None
    p = draw(n_tx, n_rx, constellation, 14, 40, H=H)
    return sizes, p.y, np.broadcast_to(p.H, (40, n_rx, n_tx)), p.noise_var


def assert_defaults(function, defaults):
    """Where a signature spells an option out, its default is the released one or stands for it."""
    for name, parameter in inspect.signature(function).parameters.items():
        if name in defaults:
            assert parameter.default in (defaults[name], None), name


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_takes_its_released_options_and_defaults(name):
    (n_tx, n_rx, constellation), y, H, noise_var = problem(name)
    options, outputs = DETECTORS[name]["options"], DETECTORS[name]["outputs"]
    plain = mimodet.detector(name, n_tx, n_rx, constellation)
    spelled = mimodet.detector(
        name=name, n_tx=n_tx, n_rx=n_rx, constellation=constellation, **options
    )
    assert isinstance(plain, mimodet.Detector) and set(outputs) <= set(plain.outputs)
    assert (plain.name, plain.n_tx, plain.n_rx) == (name, n_tx, n_rx)
    for output in set(outputs) - {"bits", "points"}:
        assert_array_equal(*(getattr(d, output)(y, H, noise_var) for d in (plain, spelled)))


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_block_takes_its_released_arguments_and_defaults(name):
    (n_tx, n_rx, constellation), y, H, noise_var = problem(name)
    make, released = getattr(mimodet, f"{name}_detector"), DETECTORS[name]
    defaults = released["block"] | released["options"]
    assert_defaults(make, defaults)

    def detected(block):
        tags = [tag(item, "csi", c32(matrix)) for item, matrix in enumerate(H)]
        found, _ = through(block, source(y, [*tags, tag(0, "noise_var", noise_var)]))
        assert found.any() and block.erasures() == 0
        return found

    spelled = {"n_tx": n_tx, "n_rx": n_rx, "constellation": constellation, **defaults}
    assert_array_equal(detected(make(n_tx, n_rx, constellation)), detected(make(**spelled)))
    for output in released["outputs"]:
        assert_array_equal(
            detected(make(n_tx, n_rx, constellation, output)),
            detected(make(**spelled | {"output": output})),
        )


def test_the_receiver_hands_further_options_to_its_detector_block():
    receiver = mimodet.ofdm_receiver(2, 2, "qpsk", 20, detector="kbest", k=3, buffer_items=9000)
    assert receiver.detector.min_output_buffer(0) == 9000


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a=0, b=1, c=2, d=3, *, e=4: None, False),
        (lambda a, *, c=2: None, True),
        (lambda a, renamed=1, *, c=2: None, True),
        (lambda a, new=0, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_additions_pass_and_other_changes_do_not(later, broken):
    assert any(breaks(signature(lambda a, b=1, *, c=2: None), signature(later))) == broken
