"""The MIMO-OFDM receiver block."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from ... import limits
from ...detectors import DETECTORS
from ...link.decoder import Settings
from ...link.frame import NUMEROLOGY, Frame
from ...link.receiver import Outcome, Receiver
from ...ofdm.detection import matrices
from ..detectors import stream as detector_blocks
from ..receiver.base import Batching, ReceiverBlock
from ..runtime.base import BUFFER_ITEMS, Port

_LENGTH, _SNR, _FREQUENCY, _EVM, _TX_EVM = map(
    pmt.intern, ("packet_len", "snr_db", "frequency_offset", "evm_db", "tx_evm_db")
)
_BATCH_SECONDS = 0.004  # a batch of frames costs as much as 30,000 samples
_PIECES = 8  # in a full batch
_NO_EFFECT = {"noise_cov", "noise_cov_key", "prior", "extrinsic"}  # of a detector block's options


class ofdm_receiver(ReceiverBlock[Outcome]):
    """A sample stream for each antenna in; the bytes of the packets that pass their CRC out.

    The samples may have any scale, DC, tones, impulses, and a frequency offset of up to a tenth
    of the sample rate. A packet's first byte has these tags:
        packet_len: its bytes.
        snr_db: the SNR at each antenna, over the whole band.
        frequency_offset: in cycles per sample.
        evm_db: the error of the equalised points.
        tx_evm_db: the transmitter's share of that, where it can be told from the noise.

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
            order (symbol, data subcarrier, stream), and with `packet_len`.
        channel: add an output with every frame's (52 subcarriers, n_rx, n_tx) values, likewise.
        live: skip second attempts at failed frames when there is no time for them.
        workers: the threads that decode. The default is one for each core, up to eight.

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
        live: bool = False,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        frame = Frame(n_tx, constellation, packet_bytes)
        n_tx, n_rx = limits.antennas(n_tx, n_rx)
        name = limits.one_of("detector", detector, tuple(DETECTORS))
        threshold = limits.real_number("threshold", threshold, 0.1, 1)
        sync_antenna = limits.whole_number("sync_antenna", sync_antenna, 0, n_rx - 1)
        defaults = {"output": "llrs" if soft else "bits"}
        options = {**defaults, **options}
        if options["output"] != defaults["output"]:
            raise ValueError("the receiver chooses its detector's output; set soft instead")
        if idle := sorted(options.keys() & _NO_EFFECT):
            raise ValueError(
                f"the receiver measures the noise and has no priors; leave out {', '.join(idle)}"
            )
        self.detector = getattr(detector_blocks, f"{name}_detector")(
            n_tx, n_rx, frame.points, n_carriers=len(NUMEROLOGY.data), **options
        )
        scaling = {key: options[key] for key in options.keys() & {"llr_scale", "llr_limit"}}
        settings = Settings(bool(soft), points=bool(points), **scaling)
        self._receiver = Receiver(frame, self.detector.detector, threshold, settings)
        self._points, self._channel = bool(points), bool(channel)

        # Long vectors would have short buffers, and the shortest limits a call on every output.
        outputs: list[Port] = [(np.uint8, 1), *[(np.complex64, 1)] * (self._points + self._channel)]
        wanted = int(options.get("buffer_items", BUFFER_ITEMS)) or 4096
        piece = min(wanted, max((1 << 19) // n_rx, 1024))
        batching = Batching(piece, _PIECES * piece, _BATCH_SECONDS, workers)
        super().__init__("ofdm_receiver", self._receiver, batching, outputs, sync_antenna)
        self.limit_second_attempts(self._receiver.decoder.budget, live)

    def packets(self) -> int:
        """Return the number of packets so far that passed their CRC."""
        return self._receiver.delivered

    def counts(self) -> dict[str, int]:
        """Return the frames so far that were `found`, and of those, `failed` and `delivered`."""
        failed, delivered = self._receiver.failed, self._receiver.delivered
        return {"found": failed + delivered, "failed": failed, "delivered": delivered}

    def restarted(self) -> None:
        """Count anew if the flowgraph has been started anew."""
        super().restarted()
        if self.nitems_written(0) == 0:
            self._receiver.failed = self._receiver.delivered = 0

    def deliver(self, result: Outcome) -> None:
        """Queue the packets with their tags, and the points and channels if they are wanted."""
        if (frames := result.received) is None:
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
        (told,) = np.isfinite(tx_evm_db := frames.tx_evm_db[passed]).nonzero()
        evms = (
            _TX_EVM,
            [places[k] for k in told],
            list(map(pmt.from_double, tx_evm_db[told].tolist())),
        )
        self.outboxes[0].put(packets.reshape(-1, 1), [*((k, places, v) for k, v in tags), evms])
        extras = [frames.points] * self._points
        if self._channel:
            extras.append(matrices(frames.H, np.arange(len(NUMEROLOGY.subcarriers))))
        for outbox, values in zip(self.outboxes[1:], extras, strict=True):
            size = values[0].size
            lengths = _LENGTH, range(0, values.size, size), [pmt.from_long(size)] * len(frames)
            outbox.put(values.reshape(-1, 1), [lengths])
