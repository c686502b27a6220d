"""What the detector blocks for streams have in common, which is all but their names."""

from __future__ import annotations

import inspect
import operator
import textwrap
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from ... import limits
from ..._kernels.detectors import NotFinite
from ..._kernels.runtime import Stop
from ..._types import Array
from ...detectors import detector
from ...detectors.call import LLR_LIMIT, Call, Form, Status
from ...detectors.table import TABLE
from ..runtime.base import BUFFER_ITEMS, Port, buffer_items_for, tag_key
from ..runtime.optional import OptionalInputs
from ..runtime.sinks import LargeInputs
from ..runtime.stoppable import Commit, Job, StoppableBlock
from .csi import CsiTracker, Inputs, Keys, Plan
from .noise import NoiseValue, fixed_covariance, fixed_evm, fixed_variance
from .output import BUDGET_HIT, CSI_CAUSES, CSI_ERROR, llr_settings
from .ports import checked_ports
from .tags import TagReader, Tags, pass_tags

_LANES = 16  # of the widest SIMD target


class DetectorBlock(LargeInputs, StoppableBlock, OptionalInputs):
    """Received vectors y = Hx + w in, one item of decisions or soft values out for each.

    Inputs, in this order:
        y: n_rx complex values, or with input="streams" a port for each antenna.
        H: with csi="stream", n_rx * n_tx complex values, as [rx][tx].
        covariance: with noise_cov="stream", n_rx * n_rx complex values, row by row.
        prior: optional. A float LLR for each bit of the vector, as from a decoder.

    Outputs:
        0: by `output`, "symbols" (n_tx bytes, or uint16 above 256 points), "bits" (a byte each, MSB
            first), "points" (n_tx complex), "llrs" (a float log P(1)/P(0) for each bit),
            "posteriors" (floats, as [tx][point]) or a linear detector's "estimates" (n_tx complex).
        1: optional, beside "estimates". n_tx floats, E|estimate - x|^2.

    Tags, each of which holds until the next:
        csi: H, flat or nested, as [carrier][rx][tx]. The n_carriers matrices are used in turn.
        noise_var: E|w|^2 at one antenna, or a value for each carrier.
        noise_cov: in its place, E[w w^H], a matrix for each carrier, or a real diagonal.
    Without good CSI the output is erasures (symbol 0, LLR 0), and a csi_error tag names the cause.

    Arguments:
        n_tx, n_rx: the numbers of streams and of receive antennas.
        constellation: a name such as "16qam", points, a GNU Radio constellation, or a list with a
            square QAM for each stream.
        noise_var, noise_cov: the noise until a tag gives it. noise_cov is a matrix, one for each
            carrier, a diagonal or "stream".
        prior: True requires the prior input, and False removes it. By default it may be connected.
        extrinsic: take the prior off the LLRs.
        csi_key, noise_var_key, noise_cov_key: the tags' keys.
        llr_scale, llr_limit: LLRs are multiplied by the first, then clipped at the second.
        buffer_items: the buffers before and after the block. Larger is faster, smaller has less
            latency, and 0 is GNU Radio's default.
        evm_db: the transmitter's EVM in dB. It adds EVM^2 E|x|^2 H H^H to the noise covariance.

    """

    kind: ClassVar[str]  # a name in the table of detectors

    def __init_subclass__(cls) -> None:
        """Complete a block's docstring, so that `help` is enough to use it."""
        if "kind" not in vars(cls):
            return
        row = TABLE[cls.kind]
        options = "".join(f"\n{o.name}={o.default!r}: {o.help}." for o in row.options)
        parts = (inspect.cleandoc(part.__doc__ or "") for part in (cls, row, DetectorBlock))
        cls.__doc__ = "\n\n".join(parts) + textwrap.indent(options, "    ")

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        constellation: Any,
        output: str = "symbols",
        *,
        noise_var: float | None = None,
        noise_cov: ArrayLike | None = None,
        n_carriers: int = 1,
        input: str = "vector",
        csi: str = "tags",
        prior: bool | None = None,
        extrinsic: bool = False,
        csi_key: str = "csi",
        noise_var_key: str = "noise_var",
        noise_cov_key: str = "noise_cov",
        llr_scale: float = 1.0,
        llr_limit: float = LLR_LIMIT,
        buffer_items: int = BUFFER_ITEMS,
        evm_db: float | None = None,
        **options: Any,
    ) -> None:
        self.detector = det = detector(self.kind, n_tx, n_rx, constellation, **options)
        outputs = [det.item(output)]
        self._output = limits.one_of("output", output, det.outputs)
        if output == "estimates":
            outputs.append((np.float32, det.n_tx))
        self._llr_settings = llr_settings(output, extrinsic, llr_scale, llr_limit)

        inputs, self._antenna_ports, self._streams_csi, self._streams_noise = checked_ports(
            det, input, csi, n_carriers, noise_var, noise_cov
        )
        self._per_antenna = input == "streams"
        keys = Keys(csi_key, noise_var_key, noise_cov_key)
        symbols = self._checked_keys(keys)
        symbols[0] = None if self._streams_csi else symbols[0]
        self._tracker = CsiTracker(det, n_carriers, keys)
        ports = 0 if self._streams_noise else len(inputs)
        self._tag_reader = TagReader(symbols, ports, self._tracker.csi_size)
        self._fixed_noise: dict[str, NoiseValue] = {}  # one at most, by its parameter's name
        self.set_noise_var(noise_var)
        self.set_noise_cov(noise_cov)
        self.set_evm_db(evm_db)
        self.tally, self._csi_errors = [0] * len(Status), 0
        self.restarted()

        self._tagged_ports = len(inputs)
        inputs += self._prior_port(prior)
        grain = _LANES * max(det.settings["threads"], 2)
        name = f"{self.kind}_detector"
        super().__init__(name, inputs, outputs, buffer_items, len(outputs) - 1, grain)
        self._enlarge_inputs(min(buffer_items_for(port, buffer_items) for port in inputs))
        self._connected = 0, 0

    @staticmethod
    def _checked_keys(keys: Keys) -> list[Any]:
        symbols = [tag_key(f"{name}_key", key) for name, key in keys._asdict().items()]
        if keys.csi == keys.noise_var:
            raise ValueError(f"csi_key and noise_var_key must differ, and both are {keys.csi!r}")
        if keys.noise_cov not in keys[:2]:
            return symbols
        if keys.noise_cov != "noise_cov":
            raise ValueError(f"noise_cov_key must differ from the other keys: {keys.noise_cov!r}")
        return [*symbols[:2], None]  # a default gives way to a key that was asked for

    def _prior_port(self, prior: bool | None) -> list[Port]:
        """A detector that takes no prior has the optional port too, to say so once it is used."""
        det, extrinsic = self.detector, self._llr_settings.extrinsic
        if prior is None and not extrinsic:
            self._optional_inputs = int(len(det.widest).bit_count() == 1)
            return [(np.float32, det.bits)] if self._optional_inputs else []
        if prior is None or limits.flag("prior", prior):
            det.check_prior()
            return [(np.float32, det.bits)]
        if extrinsic:
            raise ValueError("extrinsic has no effect without a prior; set prior=True")
        return []

    def set_noise_var(self, noise_var: float | None) -> None:
        """Set the noise variance that holds until a tag gives the noise, in place of noise_cov."""
        if noise_var is None:
            self._fixed_noise.pop("noise_var", None)
        elif self._streams_noise:
            raise ValueError("this block's noise comes from its covariance input; leave it unset")
        else:
            self._fixed_noise = {"noise_var": fixed_variance(noise_var)}

    def set_noise_cov(self, noise_cov: ArrayLike | None) -> None:
        """Set the covariance that holds until a tag gives the noise, in place of noise_var."""
        det = self.detector
        if isinstance(noise_cov, str) != self._streams_noise:
            raise ValueError("noise_cov='stream' adds an input; choose it when the block is made")
        if noise_cov is None:
            self._fixed_noise.pop("noise_cov", None)
            return
        det.check_covariance()
        if self._streams_noise:
            limits.one_of("noise_cov, if it is a string,", noise_cov, ("stream",))
        else:
            carriers = self._tracker.carriers
            self._fixed_noise = {"noise_cov": fixed_covariance(noise_cov, carriers, det.n_rx)}

    def set_evm_db(self, evm_db: float | None) -> None:
        """Set the transmitter's EVM in dB, or None for a perfect transmitter."""
        self._evm_db = fixed_evm(evm_db, self.detector)

    def csi_errors(self) -> int:
        """Return the number of `csi_error` tags so far."""
        return self._csi_errors

    def erasures(self) -> int:
        """Return the number of items erased so far, for any cause."""
        return sum(self.tally[: Status.detected])

    def budget_hits(self) -> int:
        """Return the number of items so far whose search ran out of nodes."""
        return self.tally[Status.budget_hit]

    def restarted(self) -> None:
        """Forget the channel of a stream that has ended."""
        self._state, self._last_status = self._tracker.initial, int(Status.detected)

    def start(self) -> bool:
        """Called by the scheduler, which may have made new buffers."""
        self._tag_reader.forget()
        return super().start()

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Called by the scheduler. The optional ports can come and go at each `unlock`."""
        if self._connected != (len(inputs), len(outputs)):
            with_prior = len(inputs) > self._tagged_ports
            if with_prior:
                self.detector.check_prior()
            self._form = Form.estimates_and_variances if len(outputs) > 1 else Form[self._output]
            self._needs_noise = self.detector.needs_noise_for(self._form.name, with_prior)
            # A prior that was made from this same stream carries its tags a second time.
            self._passes_tags = self._per_antenna or with_prior
            self.set_tag_propagation_policy(gr.TPP_DONT if self._passes_tags else gr.TPP_ALL_TO_ALL)
            self._connected = len(inputs), len(outputs)
        self._waiting, self._room = min(map(len, inputs)), min(map(len, outputs))
        count = self._tag_reader.items_to_take(self._waiting)
        return super().advance([port[:count] for port in inputs], outputs)

    def job(self, inputs: list[Array]) -> Job:
        """Fetch the tags of these items."""
        count, antennas, ports = len(inputs[0]), self._antenna_ports, self._tagged_ports
        given = Inputs(
            np.concatenate(inputs[:antennas], axis=1) if self._per_antenna else inputs[0],
            self._tag_reader.tags(self, count),
            next(iter(self._fixed_noise.copy().values()), None),
            self._needs_noise,
            self._evm_db,
            *inputs[antennas:ports],
        )
        return partial(self._detect, given, inputs[ports] if len(inputs) > ports else None)

    def _detect(
        self, given: Inputs, prior: Array | None, outputs: list[Array], stop: Stop
    ) -> Commit:
        plan = self._tracker.plan(self._state, given, stop)
        count, n_tx = len(plan.problem.y), self.detector.n_tx
        if prior is not None:
            plan.problem.prior = prior[:count]
        out = outputs[0][:count] if len(outputs) == 1 else np.empty((count, 3 * n_tx), np.float32)
        status = np.empty(count, np.uint8)
        caches = plan.first_cache, plan.state.cache
        call = Call(plan.problem, self._form, out, status, *self._llr_settings, *caches, stop)
        ahead: list[Tags] = []
        next_count = min(self._waiting - count, self._room, self._items_per_call)
        call.meanwhile = self._tag_reader.reading_ahead(self, count, next_count, stop, ahead)
        call.unchecked = plan.problem.H if given.tags.trusted and given.H is None else None
        try:
            tally = self.detector.run(call)
        except NotFinite:
            given.tags.distrust()
            return self._detect(given, prior, outputs, stop)
        if len(outputs) > 1:
            outputs[0].view(np.float32)[:count], outputs[1][:count] = np.hsplit(out, [2 * n_tx])
        return partial(self._commit, plan, tally, status, given.tags, ahead)

    def _commit(
        self, plan: Plan, tally: list[int], status: Array, tags: Tags, ahead: list[Tags]
    ) -> int:
        self._tag_reader.advance(tags, ahead)
        if self._passes_tags:
            pass_tags(self, *self._connected, len(status))
        for item, fault in plan.errors:
            self._report(item, fault.cause, fault)
        for kind, cause in CSI_CAUSES.items():
            if tally[kind]:
                before = np.append(self._last_status, status[:-1])
                for item in np.flatnonzero((status == kind) & (before != kind)).tolist():
                    self._report(item, cause, cause)
        self._state, self._last_status = plan.state, int(status[-1])
        self.tally = list(map(operator.add, self.tally, tally))
        if tally[Status.budget_hit] and self.kind == "sphere":
            for item in np.flatnonzero(status == Status.budget_hit).tolist():
                self.tag(item, BUDGET_HIT, pmt.PMT_T)
            self.warn(f"the node budget has run out on {self.budget_hits()} items; raise max_nodes")
        return len(status)

    def _report(self, item: int, cause: str, details: object) -> None:
        self._csi_errors += 1
        for port in range(self._connected[1]):
            self.tag(item, CSI_ERROR, pmt.intern(cause), port)
        self.warn(f"erasing from item {self.nitems_read(0) + item}: {details}")
