"""DetNet and FullyCon, from shipped weights, a model file or an ONNX network."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .. import limits
from .._kernels import options as kernels
from .._types import Array
from ..models.file import Model
from ..models.shipped import fitted_alphabet, shipped_models, shipped_path, training_command
from .base import Detector
from .call import Status
from .kernel import kernel_alphabet, kernel_network
from .onnx_backend import OnnxBackend
from .option import THREADS, Option

_PROVIDERS = Option(
    "providers", "ONNX Providers", None, "onnxruntime providers, for an .onnx model"
)


class Learned(Detector):
    """A detector that runs a network."""

    needs_noise = "never"
    takes_any_qam = False
    _architectures: tuple[str, ...]
    _model: Model | None = None  # a user's own ONNX network has none

    def _build(self) -> None:
        source = self.settings["model"]
        if not isinstance(source, str | os.PathLike):
            raise ValueError(f"model must be a name or a path, got {type(source).__name__}")
        is_onnx = Path(source).suffix.lower() == ".onnx"
        if self.settings["providers"] and not is_onnx:
            raise ValueError("providers applies to .onnx models; make one with `mimodet export`")
        try:
            (self._open_onnx if is_onnx else self._open_weights)(os.fspath(source))
        except (ValueError, OSError) as error:
            named = self._model.architecture if self._model else str(source).partition("-")[0]
            architecture = named if named in self._architectures else self._architectures[0]
            command = training_command(architecture, self.n_tx, self.n_rx, self.widest)
            raise ValueError(f"{error}. To make a model that fits: {command}") from None

    def _adopt(self, model: Model) -> None:
        self._model = model
        if model.architecture not in self._architectures:
            other = "fullycon" if self.name == "detnet" else "detnet"
            raise ValueError(f"a {model.architecture} model is for the {other} detector")

    def _open_weights(self, source: str) -> None:
        path = Path(source).expanduser()
        is_file = source not in shipped_models() and (path.suffix or path.exists())
        self.model_paths = (path if is_file else shipped_path(source, self.widest),)
        model = Model.load(self.model_paths[0])
        self._adopt(model)
        alphabet = fitted_alphabet(model, self.n_tx, self.n_rx, self.widest)
        alphabets = [kernel_alphabet(alphabet, self.widest)] * self.n_tx
        self._backend = self._kernel(self._network_options(model), alphabets)

    def _network_options(self, model: Model) -> kernels.Options:
        raise NotImplementedError

    def _open_onnx(self, source: str) -> None:
        self.model_paths = (Path(source).expanduser(),)
        backend = OnnxBackend(self.model_paths[0], self.n_tx, self.n_rx, self.widest, self.settings)
        if backend.model:
            self._adopt(backend.model)
        self._backend = backend


class DetNet(Learned):
    """A learned detector with fixed work per vector: our own architecture, or the paper's.

    Each layer takes a step down |y - Hx|^2, and a small network moves the result toward the
    constellation. The default takes Newton steps, and the model `dense`, which is the DetNet of
    Samuel, Diskin and Wiesel, takes gradient steps. docs/networks.md has the equations.
    """

    name, title = "detnet", "DetNet"
    takes_prior = True
    options = (
        Option(
            "model", "Model", "robust", "a name from `mimodet models`, or an .npz or .onnx file"
        ),
        Option(
            "layers",
            "Exit Layer",
            None,
            "the layer whose estimate is put out; the last if unset",
            (1, 1000),
        ),
        _PROVIDERS,
        THREADS,
    )
    _architectures = ("robust", "shared", "dense")

    def _build(self) -> None:
        super()._build()
        self.layers = self.settings["layers"]

    def _network_options(self, model: Model) -> kernels.Options:
        network = kernel_network(model)
        if model.architecture == "robust":
            return kernels.Robust(network)
        return kernels.Shared(network) if model.architecture == "shared" else kernels.Dense(network)

    def check_prior(self) -> None:
        """Refuse priors for a network that has no place for them."""
        if (
            isinstance(self._backend, OnnxBackend)
            or not self._model
            or self._model.architecture != "robust"
        ):
            raise ValueError("this network takes no prior; use detnet's default model, or auto")
        super().check_prior()

    @property
    def layers(self) -> int | None:
        """The exit layer. Set it at any time; None selects the last."""
        return self._exit_layer or (self._model.layers if self._model else None)

    @layers.setter
    def layers(self, layers: int | None) -> None:
        if layers is None:
            self._exit_layer = 0
        elif self._model is None or isinstance(self._backend, OnnxBackend):
            if layers != self.layers:
                raise ValueError(
                    "an ONNX graph has one exit; "
                    f"export another with `mimodet export --layers {layers}`"
                )
        else:
            self._exit_layer = limits.whole_number("layers", layers, 1, self._model.layers)


class FullyCon(Learned):
    """A fully connected network trained for one fixed channel. It needs no CSI.

    ReLU layers lead from [Re y; Im y] to each symbol's one-hot vector. `H` may be None, or
    `channel` times any complex number. It takes neither noise_cov nor evm_db.
    """

    name, title = "fullycon", "FullyCon"
    options = (
        Option("model", "Model", "fullycon", "the shipped model, or an .npz or .onnx file"),
        Option(
            "tolerance",
            "CSI Tolerance",
            0.1,
            "relative distance past which given CSI is another channel",
            (0.0, 1.0),
        ),
        _PROVIDERS,
        THREADS,
    )
    _architectures = ("fullycon",)

    def _open_onnx(self, source: str) -> None:
        super()._open_onnx(source)
        if self._model is None:
            raise ValueError(f"{source} does not say which channel it is for; run it in detnet")

    @property
    def channel(self) -> Array:
        """The (n_rx, n_tx) channel that the network was trained for."""
        assert self._model is not None
        return self._model.channel.copy()

    def _network_options(self, model: Model) -> kernels.Options:
        return kernels.FullyCon(kernel_network(model), self.settings["tolerance"])

    def check_covariance(self, name: str = "noise_cov") -> None:
        """Refuse it: whitening would make another channel of the one that was learned."""
        raise ValueError(
            f"fullycon knows one channel in white noise; for {name} use detnet or auto"
        )

    def detect(
        self, output: str, y: ArrayLike, H: ArrayLike | None, *more: Any, **named: Any
    ) -> Array:
        """Take the trained channel where H is None."""
        return super().detect(output, y, self.channel if H is None else H, *more, **named)

    def _report(self, tally: list[int]) -> None:
        if count := tally[Status.foreign_channel]:
            command = training_command("fullycon", self.n_tx, self.n_rx, self.widest)
            raise ValueError(
                f"for {count} vectors H is not the channel that this network was trained for; "
                f"pass its `channel`, use detnet, or train for yours: {command}"
            )
