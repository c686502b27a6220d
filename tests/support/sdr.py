"""Stand-ins for the radio blocks, which behave as the sources of gr-uhd and gr-soapy 3.10 say.

Each has only those of its real block's setters that the examples call.
"""

import time

import numpy as np
import pmt
from gnuradio import gr

PACKET = 1996  # a call to a source gives one packet of the device at most


class Radio(gr.sync_block):
    """Keeps each setting by its name and channel."""

    def __init__(self, inputs, outputs):
        super().__init__("radio", [np.complex64] * inputs, [np.complex64] * outputs)
        self.channels, self.settings = inputs + outputs, {}

    def keep(self, name, channel, value):
        assert type(channel) is int and 0 <= channel < self.channels, (name, channel)
        self.settings[name, channel] = value

    def on_all(self, name):
        """Return a setting, which every channel must have been given alike."""
        (value,) = {self.settings[name, channel] for channel in range(self.channels)}
        return value


class Source(Radio):
    """Plays `air(rate)`, which yields samples, None while there are none, or a number to lose."""

    epoch, keys = 0, ("rx_time", "rx_rate", "rx_freq")

    def __init__(self, channels, air):
        super().__init__(0, channels)
        self._air, self._pieces, self._left = air, None, np.zeros((channels, 0))
        self.clock, self.is_silent, self.tag_now = 0, False, True

    def work(self, _, outputs):
        self._pieces = self._pieces or self._air(self.on_all("rate"))
        while not self._left.size:
            piece = next(self._pieces, ())
            if piece is None or isinstance(piece, tuple):  # a timeout, which ends no flowgraph
                self.is_silent = piece is not None
                time.sleep(0.005)
                return 0
            if isinstance(piece, int):
                self.clock, self.tag_now = self.clock + piece, True
            else:
                self._left = piece
        if self.tag_now:
            self.tag_now = False
            self.tag()
        sent, self._left = np.hsplit(self._left, [min(len(outputs[0]), PACKET)])
        for output, samples in zip(outputs, sent, strict=True):
            output[: len(samples)] = samples
        self.clock += sent.shape[1]
        return sent.shape[1]

    def tag(self):
        rate = self.on_all("rate")
        whole, fraction = divmod(self.epoch + 1.1 + self.clock / rate, 1)
        for channel in range(self.channels):
            values = {
                "rx_time": pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction)),
                "rx_rate": pmt.from_double(rate),
                "rx_freq": pmt.from_double(self.settings["frequency", channel]),
            }
            for key in self.keys:
                self.add_item_tag(channel, self.nitems_written(0), pmt.intern(key), values[key])


class Usrp:
    """An N310, whose rates are 125 MHz over a whole number. The channel is the last argument."""

    def set_samp_rate(self, rate):
        for channel in range(self.channels):
            self.keep("rate", channel, 125e6 / round(125e6 / rate))

    def set_time_unknown_pps(self, when):
        self.epoch = when.get_real_secs()

    def set_center_freq(self, frequency, channel):
        self.keep("frequency", channel, frequency)
        self.tag_now = True

    def set_antenna(self, name, channel):
        self.keep("antenna", channel, name)

    def set_gain(self, gain, channel):
        self.keep("gain", channel, gain)


class UsrpSource(Usrp, Source):
    pass


class UsrpSink(Usrp, Radio):
    """Takes so many samples, and then no more."""

    def __init__(self, channels, count):
        super().__init__(channels, 0)
        self.sent, self._count = np.zeros((channels, 0), np.complex64), count

    def work(self, inputs, _):
        taken = np.array(inputs)[:, : self._count - self.sent.shape[1]]
        self.sent = np.hstack([self.sent, taken])
        time.sleep(0 if taken.size else 0.005)
        return taken.shape[1]


def _setter(name):
    return lambda self, channel, value: self.keep(name, channel, value)


class SoapySource(Source):
    """The channel is the first argument. Each has its own rate, which `coerce` may change.

    It sends `rx_time` only if the radio has a clock. Early in GNU Radio 3.10 it sent no tags.
    """

    def __init__(self, channels, air, coerce, removes_dc, keys):
        super().__init__(channels, air)
        self._coerce, self._removes_dc, self.keys = coerce, removes_dc, keys

    def set_sample_rate(self, channel, rate):
        self.keep("rate", channel, self._coerce(rate))

    def get_sample_rate(self, channel):
        return self.settings["rate", channel]

    def has_dc_offset_mode(self, channel):
        return self._removes_dc

    def set_dc_offset_mode(self, channel, automatic):
        if automatic and not self._removes_dc:
            raise ValueError(f"Channel {channel} does not support automatic DC removal setting")
        self.keep("dc_removal", channel, automatic)

    set_bandwidth, set_antenna, set_gain = map(_setter, ("bandwidth", "antenna", "gain"))
    set_frequency, set_frequency_correction = map(_setter, ("frequency", "correction"))
    set_gain_mode, set_dc_offset, set_iq_balance = map(_setter, ("agc", "dc", "iq"))
