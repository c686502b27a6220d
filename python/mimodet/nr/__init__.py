"""The 5G NR uplink shared channel (PUSCH) with CP-OFDM. It works without GNU Radio."""

from .grant import Grant
from .transmitter import transmit

__all__ = ["Grant", "transmit"]


def __dir__() -> list[str]:
    return __all__
