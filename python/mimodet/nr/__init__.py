"""The 5G NR uplink shared channel (PUSCH) with CP-OFDM. It works without GNU Radio."""

from ..channels.tdl import TdlChannel
from .carrier import Carrier
from .grant import Grant
from .receiver import Receiver, TransportBlock, receive
from .transmitter import transmit

__all__ = ["Carrier", "Grant", "Receiver", "TdlChannel", "TransportBlock", "receive", "transmit"]


def __dir__() -> list[str]:
    return __all__
