from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from .._types import Array

@dataclass
class Network:
    layers: int
    hidden: int
    state: int
    weights: Mapping[str, Array]

class MatchedFilter: ...
class ZeroForcing: ...
class DecisionFeedback: ...
class Exact: ...
class External: ...
class Residuals: ...

@dataclass
class Mmse:
    widely_linear: bool

@dataclass
class MmsePic:
    widely_linear: bool

@dataclass
class Amp:
    iterations: int

@dataclass
class Ep:
    iterations: int
    damping: float

@dataclass
class Sdr:
    draws: int

@dataclass
class KBest:
    k: int
    clip: float

@dataclass
class TwoStreams:
    clip: float

@dataclass
class Sphere:
    max_nodes: int
    clip: float

@dataclass
class Dense:
    network: Network

@dataclass
class Shared:
    network: Network

@dataclass
class Robust:
    network: Network

@dataclass
class FullyCon:
    network: Network
    tolerance: float

@dataclass
class ListNet:
    network: Network
    k: int
    max_nodes: int

@dataclass
class Auto:
    max_nodes: int
    fallback: Ep | Robust
    fallback_first: bool

Options: TypeAlias = (
    MatchedFilter
    | ZeroForcing
    | Mmse
    | MmsePic
    | DecisionFeedback
    | Amp
    | Ep
    | Sdr
    | KBest
    | Sphere
    | Exact
    | TwoStreams
    | Dense
    | Shared
    | Robust
    | FullyCon
    | ListNet
    | External
    | Residuals
    | Auto
)
