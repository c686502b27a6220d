"""The detector block for frames whose format changes from one to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import detectors, limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ...constellations import for_each_stream, stream_points
from ...detectors import Detector
from ...detectors.call import LLR_LIMIT, SEGMENT, Call, Form, Problem, Status
from ...detectors.table import TABLE
from ..runtime.messages import MessageBlock
from ..runtime.vectors import to_vectors
from ..tag_values import BadValue, wrong_type
from . import frame_values
from .frame_values import ConstellationKey
from .noise import (
    UNKNOWN,
    NoiseValue,
    as_problem_noise,
    covariance_of,
    evm_of,
    fixed_covariance,
    fixed_evm,
    fixed_variance,
    variance_of,
)
from .output import BUDGET_HIT, CSI_CAUSES, CSI_ERROR, llr_settings

PDUS, ERRORS, ERROR = map(pmt.intern, ("pdus", "errors", "error"))
_KEYS = "csi", "n_carriers", "constellation", "noise_var", "noise_cov", "prior", "evm_db"
_SYMBOLS = {key: pmt.intern(key) for key in _KEYS}
_ABSENT = pmt.make_vector(0, pmt.PMT_NIL)  # recognised by its identity

T = TypeVar("T")


class frame_detector(MessageBlock):
    """A PDU of received vectors y = Hx + w in, a PDU of decisions or soft values out.

    Each frame has its own number of streams and its own constellation. Both ports are "pdus". The
    data is a c32vector with n_rx values for each vector in turn, and the metadata has:
        csi: H, as [carrier][rx][tx]. The carriers' matrices are used in turn, and their shape gives
            the number of streams. Nested vectors, or a flat c32vector or c64vector.
        n_carriers: for flat csi, how many matrices it holds.
        constellation: a name such as "16qam", points, or a vector with a QAM for each stream.
        noise_var: E|w|^2 at one antenna, or a value for each carrier.
        noise_cov: in its place, E[w w^H], a matrix for each carrier, or a real diagonal.
        prior: optional. An f32vector with an LLR for each bit of the frame.
        evm_db: optional. The transmitter's EVM in dB, which adds EVM^2 E|x|^2 H H^H to the noise.

    The PDU that comes out has each vector's `output` in turn, and the same metadata. Vectors whose
    channel or noise cannot be used are erasures (symbol 0, LLR 0), and `csi_error` then names the
    cause. A PDU that cannot be read is counted and logged, and goes to the port "errors" with the
    cause under `error`.

    Arguments:
        n_rx: the number of receive antennas.
        detector: one of mimodet.DETECTORS. Further keywords are its options.
        output: "symbols" (bytes, or uint16 above 256 points), "bits" (a byte each, MSB first),
            "points", "llrs" (log P(1)/P(0)), "posteriors" or a linear detector's "estimates".
        constellation, n_carriers, noise_var, noise_cov, evm_db: for metadata that has none.
        extrinsic: take the prior off the LLRs.
        llr_scale, llr_limit: LLRs are multiplied by the first, then clipped at the second.
        cache_size: how many formats keep their detector. The one unused for longest goes first.

    """

    def __init__(
        self,
        n_rx: int,
        detector: str = "auto",
        output: str = "symbols",
        *,
        constellation: Any = None,
        n_carriers: int | None = None,
        noise_var: float | None = None,
        noise_cov: ArrayLike | None = None,
        extrinsic: bool = False,
        llr_scale: float = 1.0,
        llr_limit: float = LLR_LIMIT,
        cache_size: int = 32,
        evm_db: float | None = None,
        **options: Any,
    ) -> None:
        self._n_rx = limits.antennas(1, n_rx)[1]
        self._row = row = TABLE[limits.one_of("detector", detector, tuple(TABLE))]
        self._output = limits.one_of(f"the output of {detector}", output, row.outputs)
        self._llr_settings = llr_settings(output, extrinsic, llr_scale, llr_limit)
        if extrinsic and not row.takes_prior:
            raise ValueError(
                f"{detector} takes no prior; for extrinsic use auto, kbest, ep or mmse"
            )
        row.checked_options(options)
        self._options = options
        if constellation is not None:
            listed = constellation.split("/") if isinstance(constellation, str) else constellation
            stream_points(constellation, len(listed) if for_each_stream(constellation) else 1)
        if n_carriers is not None:
            n_carriers = limits.whole_number("n_carriers", n_carriers, 1, limits.MAX_TAG_VALUES)
        self._constellation, self._carriers = constellation, n_carriers
        if noise_var is not None and noise_cov is not None:
            raise ValueError("noise_cov takes the place of noise_var; give one of them")
        self._noise = UNKNOWN if noise_var is None else fixed_variance(noise_var)
        if noise_cov is not None:
            self._noise = fixed_covariance(noise_cov, 1, self._n_rx)
        self._has_covariance, self._evm_db = noise_cov is not None, fixed_evm(evm_db)

        self._cache_size = limits.whole_number("cache_size", cache_size, 1, 4096)
        self._detectors: dict[tuple[int, ConstellationKey | None], Detector] = {}
        self._frames = self._bad_pdus = self._erasures = 0
        super().__init__("frame_detector", "pdus")
        self.message_port_register_out(PDUS)
        self.message_port_register_out(ERRORS)

    def frames(self) -> int:
        """Return the number of frames put out so far."""
        return self._frames

    def bad_pdus(self) -> int:
        """Return the number of messages so far that could not be read."""
        return self._bad_pdus

    def erasures(self) -> int:
        """Return the number of vectors erased so far, in the frames that were put out."""
        return self._erasures

    def handle(self, message: Any, stop: Stop) -> None:
        """Detect one frame, or report why not."""
        metadata, data = pmt.make_dict(), message
        try:
            if not (pmt.is_pair(message) and _is_dict(pmt.car(message))):
                raise wrong_type(message, "a pair of a dict and a vector").of("the message")
            metadata, data = pmt.car(message), pmt.cdr(message)
            pdu = self._detect(metadata, data, stop)
        except BadValue as fault:
            self._bad_pdus += 1
            self.warn(f"dropping PDU {self._frames + self._bad_pdus}: {fault}")
            marked = pmt.dict_add(metadata, ERROR, pmt.intern(fault.cause))
            self.gateway.message_port_pub(ERRORS, pmt.cons(marked, data))
        else:
            self._frames += 1
            self.gateway.message_port_pub(PDUS, pdu)

    def _detect(self, metadata: Any, data: Any, stop: Stop) -> Any:
        y = _read("the data", frame_values.read_vectors, data, self._n_rx)
        given = {
            key: value
            for key, symbol in _SYMBOLS.items()
            if (value := pmt.dict_ref(metadata, symbol, _ABSENT)) is not _ABSENT
        }
        carriers = self._carriers
        if "n_carriers" in given:
            carriers = _read("n_carriers", frame_values.read_carriers, given["n_carriers"])
        if "csi" not in given:
            raise BadValue("the metadata has no csi", "H as [carrier][rx][tx]")
        H = _read("csi", frame_values.read_channels, given["csi"], carriers, self._n_rx, stop)
        det = self._detector_for(H.shape[2], given.get("constellation"))
        noise = self._noise_of(given, det, len(H), stop)

        segments = np.array([0, len(H), 0, 0, 1, 0, noise.entries > 1], np.int64).view(SEGMENT)
        problem = Problem(y, H, *as_problem_noise(noise.kind, noise.data), segments=segments)
        problem.evm_db = self._evm_of(given, det, noise)
        if "prior" in given:
            _require(det.check_prior, "prior")
            problem.prior = _read(
                "prior", frame_values.read_prior, given["prior"], len(y), det.bits
            )
        dtype, length = det.item(self._output)
        if len(y) * length * np.dtype(dtype).itemsize > limits.MAX_DATA_BYTES // 4:
            raise BadValue("the frame is too long", "an output of up to 1 GiB", f"{len(y)} vectors")
        out, status = np.empty((len(y), length), dtype), np.empty(len(y), np.uint8)
        tally = det.run(
            Call(problem, Form[self._output], out, status, *self._llr_settings, stop=stop)
        )

        self._erasures += sum(tally[: Status.detected])
        if cause := next((cause for kind, cause in CSI_CAUSES.items() if tally[kind]), None):
            metadata = pmt.dict_add(metadata, CSI_ERROR, pmt.intern(cause))
            self.warn(f"erasing in PDU {self._frames + self._bad_pdus + 1}: {cause}")
        if (hits := tally[Status.budget_hit]) and det.name == "sphere":
            metadata = pmt.dict_add(metadata, BUDGET_HIT, pmt.from_long(hits))
            self.warn(f"the node budget has run out on {hits} vectors; raise max_nodes")
        return pmt.cons(metadata, *to_vectors(out.reshape(1, -1)))

    def _detector_for(self, n_tx: int, value: Any) -> Detector:
        named = None
        if value is not None:
            named = _read("constellation", frame_values.read_constellation, value)
        elif self._constellation is None:
            raise BadValue("the metadata has no constellation", "one there, or as a parameter")
        if not (det := self._detectors.pop((n_tx, named), None)):
            points = self._constellation if named is None else frame_values.constellation_of(named)
            try:
                det = detectors.detector(self._row.name, n_tx, self._n_rx, points, **self._options)
                det.item(self._output)
            except ValueError as error:
                raise BadValue(
                    f"{self._row.name} cannot take this constellation and number of streams",
                    "a format that mimodet.detector accepts",
                    f"since {error}",
                ) from None
        self._detectors[n_tx, named] = det  # a dict keeps them in the order of their last use
        if len(self._detectors) > self._cache_size:
            del self._detectors[next(iter(self._detectors))]
        return det

    def _noise_of(
        self, given: dict[str, Any], det: Detector, carriers: int, stop: Stop
    ) -> NoiseValue:
        if "noise_cov" in given:
            return _read("noise_cov", covariance_of, given["noise_cov"], carriers, det, stop)
        if "noise_var" in given:
            return _read("noise_var", variance_of, given["noise_var"], carriers)
        if self._has_covariance:
            _require(det.check_covariance, "noise_cov")
        if self._noise is UNKNOWN and det.needs_noise_for(self._output, "prior" in given):
            raise BadValue(
                "the metadata has no noise_var", "it or noise_cov, there or as a parameter"
            )
        return self._noise

    def _evm_of(self, given: dict[str, Any], det: Detector, noise: NoiseValue) -> Array | None:
        evm_db = _read("evm_db", evm_of, given["evm_db"]) if "evm_db" in given else self._evm_db
        if evm_db is not None:
            _require(lambda: det.check_covariance("evm_db"), "evm_db")
            if noise is UNKNOWN:
                raise BadValue("evm_db has no noise to add to", "noise_var or noise_cov beside it")
        return evm_db


def _is_dict(value: Any) -> bool:
    """`pmt.is_dict` looks at the first entry only."""
    while pmt.is_pair(value) and pmt.is_pair(pmt.car(value)):
        value = pmt.cdr(value)
    return bool(pmt.is_null(value))


def _read(subject: str, read: Callable[..., T], *arguments: Any) -> T:
    try:
        return read(*arguments)
    except BadValue as fault:
        raise fault.of(subject) from None


def _require(check: Callable[[], None], key: str) -> None:
    try:
        check()
    except ValueError as error:
        raise BadValue(f"{key} cannot be used ({error})", f"no {key}") from None
