"""The MIMO-OFDM receiver block."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ...detectors import DETECTORS
from ...link.decoder import Received, Settings
from ...link.frame import DATA_INDICES, SUBCARRIERS, Frame
from ...link.receiver import Receiver
from ...ofdm.detection import matrices
from ..detectors import stream as detector_blocks
from ..runtime.base import BUFFER_ITEMS, Block, Port
from ..runtime.outbox import Outbox
from .crew import THREADS, Crew

_LENGTH, _SNR, _FREQUENCY, _EVM, _RX_TIME = map(
    pmt.intern, ("packet_len", "snr_db", "frequency_offset", "evm_db", "rx_time")
)
_CALLED_PRODUCE = -2  # gr.WORK_CALLED_PRODUCE, which a Python block cannot return
# LLRs count up to 13, so that a few wrong ones cannot outvote a whole error event.
_LLR_SCALE, _LLR_LIMIT = 0.2, 2.65
# A call costs as much as 5,000 samples, and a batch of frames as much as 30,000. So unless they
# are full, they come no more often than this.
_WAIT_SECONDS, _BATCH_SECONDS = 0.002, 0.004
_PIECES = 8  # in a full batch
_NO_EFFECT = {"noise_cov", "noise_cov_key", "prior", "extrinsic"}  # of a detector block's options


class ofdm_receiver(Block):
    """A sample stream for each antenna in; the bytes of the packets that pass their CRC out.

    The samples may have any scale, DC, tones, impulses, and a frequency offset of up to a tenth
    of the sample rate. A packet's first byte has these tags:
        packet_len: its bytes.
        snr_db: the SNR at each antenna, over the whole band.
        frequency_offset: in cycles per sample.
        evm_db: the error of the equalised points.

    Arguments:
        n_tx, constellation, packet_bytes: as at the transmitter.
        detector: its name. Further `options` are those of its block, which is `.detector`.
            `buffer_items` among them is the most samples that are taken at a time.
        soft: whether the decoder gets LLRs, and not bits.
        threshold: the signal's least share of a frame's training, with all antennas and both of
            its copies combined. The default lets through every frame that may decode, and 0.9
            those with 7 dB or more.
        sync_antenna: the input whose `rx_time` tags mark lost samples. The frame that such a tag
            cuts is dropped. Frames are found on all antennas.
        points: add an output with the equalised points of every frame, passed or failed, in the
            order (symbol, data carrier, stream), and with `packet_len`.
        channel: add an output with every frame's (52 carriers, n_rx, n_tx) values, likewise.

    """

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        constellation: Any,
        packet_bytes: int,
        *,
        detector: str = "auto",
        soft: bool = True,
        threshold: float = 0.5,
        sync_antenna: int = 0,
        points: bool = False,
        channel: bool = False,
        **options: Any,
    ) -> None:
        frame = Frame(n_tx, constellation, packet_bytes)
        n_tx, n_rx = limits.antennas(n_tx, n_rx)
        name = limits.one_of("detector", detector, tuple(DETECTORS))
        threshold = limits.real_number("threshold", threshold, 0.1, 1)
        self._sync_antenna = limits.whole_number("sync_antenna", sync_antenna, 0, n_rx - 1)
        defaults = {"output": "llrs", "llr_scale": _LLR_SCALE} if soft else {"output": "bits"}
        options = {**defaults, **options}
        if options["output"] != defaults["output"]:
            raise ValueError("the receiver chooses its detector's output; set soft instead")
        if idle := sorted(options.keys() & _NO_EFFECT):
            raise ValueError(
                f"the receiver measures the noise and has no priors; leave out {', '.join(idle)}"
            )
        self.detector = getattr(detector_blocks, f"{name}_detector")(
            n_tx, n_rx, frame.points, n_carriers=len(DATA_INDICES), **options
        )
        limit = min(options.get("llr_limit", _LLR_LIMIT), _LLR_LIMIT)
        settings = Settings(bool(soft), options.get("llr_scale", 1.0), limit, bool(points))
        self._receiver = Receiver(frame, self.detector.detector, threshold, settings)
        self._points, self._channel = bool(points), bool(channel)

        # Long vectors would have short buffers, and the shortest limits a call on every output.
        outputs: list[Port] = [(np.uint8, 1), *[(np.complex64, 1)] * (self._points + self._channel)]
        super().__init__("ofdm_receiver", [(np.complex64, 1)] * n_rx, outputs, BUFFER_ITEMS)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._outboxes = [Outbox(port) for port in range(len(outputs))]
        # The scheduler makes the buffers before a decimator twice as long as its decimation.
        wanted = int(options.get("buffer_items", BUFFER_ITEMS)) or 4096
        self._piece = min(wanted, max((1 << 19) // n_rx, 1024))
        self.set_relative_rate(1, 2 * self._piece)
        self._crew, self._taken_at, self._handed_at = Crew(self._receiver.decode), 0.0, 0.0

    def packets(self) -> int:
        """Return the number of packets so far that passed their CRC."""
        return self._receiver.delivered

    def counts(self) -> dict[str, int]:
        """Return the frames so far that were `found`, and of those, `failed` and `delivered`."""
        failed, delivered = self._receiver.failed, self._receiver.delivered
        return {"found": failed + delivered, "failed": failed, "delivered": delivered}

    def restarted(self) -> None:
        """Drop the samples of a stream that has ended."""
        if self.nitems_written(0) == 0:
            self._outboxes = [Outbox(port) for port in range(len(self._outboxes))]
            self._receiver.forget()
        self._receiver.begin(self.nitems_read(0))

    def stop(self) -> bool:
        """Called by the scheduler at the end, and in `unlock`, which empties its buffers too."""
        self._receiver.decoder.stop.set()
        self._crew.end()
        self._receiver.decoder.stop = Stop()
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while frames are on their way, so that the last one gets out."""
        return [0 if any(self._outboxes) or self._crew or self._receiver.backlog else 1] * ninputs

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Clean and search here, decode on the crew's threads, and put out what fits."""
        count = 0
        if not any(self._outboxes):
            count = self._worth_taking(min(*map(len, inputs), self._piece))
            if count:
                self._take([port[:count, 0] for port in inputs])
            self._hand_over()
            for outcome in self._crew.finished(0 if count else _WAIT_SECONDS):
                self._queue(self._receiver.account(outcome))
            self._hand_over()
        for port, (outbox, out) in enumerate(zip(self._outboxes, outputs, strict=True)):
            if outbox:
                self.produce(port, outbox.send(self, out))
        return count, _CALLED_PRODUCE

    def _worth_taking(self, count: int) -> int:
        now, soon = time.monotonic(), self._taken_at + _WAIT_SECONDS
        full = self._receiver.backlog >= _PIECES * self._piece or len(self._crew) > THREADS
        if not count or full or (now < soon and count < self._piece // 2):
            return 0
        self._taken_at = now
        return count

    def _take(self, antennas: list[Array]) -> None:
        first, count, done = self.nitems_read(0), len(antennas[0]), 0
        tags = self.get_tags_in_window(self._sync_antenna, 0, count, _RX_TIME)
        for end in [*sorted({tag.offset - first for tag in tags}), count]:
            self._receiver.push([samples[done:end] for samples in antennas])
            if end < count:
                self._crew.add(self._receiver.interrupt())
            done = end

    def _hand_over(self) -> None:
        """A second thread gets only full batches, since small ones mostly hold the GIL."""
        now, backlog = time.monotonic(), self._receiver.backlog
        if backlog >= _PIECES * self._piece:
            due = len(self._crew) <= THREADS
        else:
            due = backlog > 0 and not self._crew and now >= self._handed_at + _BATCH_SECONDS
        if due:
            self._crew.add(self._receiver.gather())
            self._handed_at = now

    def _queue(self, frames: Received | None) -> None:
        if frames is None:
            return
        self.detector.tally = self.detector.detector.tally  # that block is in no flowgraph
        passed = frames.passed
        packets = frames.packets[passed]
        places, n_rx = range(0, packets.size, packets.shape[1]), frames.snr_db.shape[1]
        tags = (
            (_LENGTH, [pmt.from_long(packets.shape[1])] * len(packets)),
            (_SNR, [pmt.init_f32vector(n_rx, row) for row in frames.snr_db[passed].tolist()]),
            (_FREQUENCY, list(map(pmt.from_double, frames.cfo[passed].tolist()))),
            (_EVM, list(map(pmt.from_double, frames.evm_db[passed].tolist()))),
        )
        self._outboxes[0].put(packets.reshape(-1, 1), [(k, places, v) for k, v in tags])
        extras = [frames.points] * self._points
        if self._channel:
            extras.append(matrices(frames.H, np.arange(len(SUBCARRIERS))))
        for outbox, values in zip(self._outboxes[1:], extras, strict=True):
            size = values[0].size
            lengths = _LENGTH, range(0, values.size, size), [pmt.from_long(size)] * len(frames)
            outbox.put(values.reshape(-1, 1), [lengths])
