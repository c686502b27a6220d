"""ONNX networks as a backend. docs/training.md gives their inputs and outputs."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from .._kernels.options import External
from .._kernels.runtime import Stopped
from .._types import Array
from ..constellations import Alphabet
from ..files import archives
from ..models import file as model_file
from ..models.file import Model
from ..models.shipped import fitted_alphabet
from ..optional import need
from .call import Call, Form, Noise, Problem, Scattered, Status
from .kernel import Kernel, kernel_alphabet

METADATA_KEY = "mimodet"
_VALUES_PER_RUN = 1 << 18
_SECONDS_PER_RUN = 0.1  # a run cannot be interrupted


def signature(n_tx: int, n_rx: int, points: int) -> tuple[dict[str, tuple[int, ...]], ...]:
    """Return the inputs' and the output's shapes, without the leading batch axis."""
    return {"y": (n_rx, 2), "H": (n_rx, n_tx, 2), "noise_var": ()}, {"posteriors": (n_tx, points)}


def _open(path: Path, providers: Any, threads: int) -> Any:
    runtime = need("onnxruntime", "an .onnx model")
    if isinstance(providers, str):
        providers = [name.strip() for name in providers.split(",") if name.strip()]
    providers = list(providers or ["CPUExecutionProvider"])
    available = runtime.get_available_providers()
    for provider in providers:
        if (provider if isinstance(provider, str) else provider[0]) not in available:
            raise ValueError(
                f"onnxruntime has no provider {provider}; it has {', '.join(available)}"
            )
    if (size := path.stat().st_size) > limits.MAX_MODEL_BYTES:
        raise archives.too_large(path, size, limits.MAX_MODEL_BYTES)
    settings = runtime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = threads, 4
    try:
        return runtime.InferenceSession(str(path), settings, providers=providers)
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ValueError(
            f"{path} is truncated, or is no ONNX model that can run: {error}"
        ) from None


def _model_of(session: Any, path: Path) -> Model | None:
    text = session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
    if text is None:
        return None
    header = archives.check_format(
        archives.parse_header(text), model_file.FORMAT, model_file.VERSION, path
    )
    model = Model.of_header(header, {})
    if model.architecture == "fullycon":
        channel = np.array(header.get("channel", ()), np.float32)
        model.weights["channel"] = channel.reshape(model.shapes()["channel"])
    return model


def read_model(path: Path) -> Model:
    """Return the description in an exported file, without its weights."""
    model = _model_of(_open(path, None, 1), path)
    if model is None:
        raise ValueError(f"{path} was not written by `mimodet export`, and has no description")
    return model


def _check_signature(session: Any, inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> None:
    def fits(port: Any, expected: Mapping[str, tuple[int, ...]]) -> bool:
        if port.name not in expected or port.type != "tensor(float)":
            return False
        shape = (None, *expected[port.name])
        return len(port.shape) == len(shape) and all(
            not isinstance(size, int) or size == wanted
            for size, wanted in zip(port.shape, shape, strict=True)
        )

    def written(ports: Mapping[str, tuple[int, ...]]) -> str:
        return ", ".join(
            f"{name} {['batch', *shape]}".replace("'", "") for name, shape in ports.items()
        )

    takes, gives = session.get_inputs(), session.get_outputs()
    if not (takes and all(fits(p, inputs) for p in takes) and any(fits(p, outputs) for p in gives)):
        found = [
            ", ".join(f"{p.name} {p.type} {p.shape}" for p in ports) for ports in (takes, gives)
        ]
        raise ValueError(
            f"expected an ONNX network with float32 inputs among {written(inputs)} and the output "
            f"{written(outputs)}, with a dynamic batch axis; "
            f"got inputs {found[0]} and outputs {found[1]}"
        )


def _matrices(H: Array | Scattered, numbers: Array, n_rx: int, n_tx: int) -> Array:
    """Return the matrices with these numbers. An array of one serves for all."""
    if isinstance(H, np.ndarray):
        H = H.reshape(-1, n_rx, n_tx)
        return H.take(numbers % len(H), axis=0)
    taken = H.take(numbers.tolist(), n_rx * n_tx)
    return np.frombuffer(taken, np.complex64).reshape(-1, n_rx, n_tx)


def _part_of(problem: Problem, items: Array, n_rx: int, n_tx: int) -> Problem:
    """Return the problem of some vectors, with an H, a noise entry and any EVM for each."""
    shapes = {Noise.variance: (), Noise.diagonal: (n_rx,), Noise.covariance: (n_rx, n_rx)}
    noise = problem.noise.reshape(-1, *shapes[problem.noise_kind])
    if problem.segments is None:
        H = _matrices(problem.H, items, n_rx, n_tx)
        return Problem(
            *(problem.y[items], H, noise[items % len(noise)], problem.noise_kind),
            evm_db=problem.evm_db_at(items),
        )
    numbers = np.searchsorted(problem.segments["start"], items, side="right") - 1
    of = problem.segments[numbers]
    if not (has := of["matrix"] >= 0).any():
        return Problem(
            np.full_like(problem.y[items], np.nan), np.ones((1, n_rx, n_tx), np.complex64)
        )
    of = of[np.where(has, np.arange(len(of)), has.argmax())]  # a vector without H borrows one
    channel = (items - of["start"] + of["phase"]) % of["period"]
    return Problem(
        np.where(has[:, None], problem.y[items], np.complex64("nan")),
        _matrices(problem.H, of["matrix"] + channel * of["matrix_step"], n_rx, n_tx),
        noise[of["noise"] + channel * of["noise_step"]],
        problem.noise_kind,
        evm_db=problem.evm_db_at(numbers),
    )


class OnnxBackend:
    """Runs a network on onnxruntime, between the engine's scaling and its writer."""

    def __init__(
        self, path: Path, n_tx: int, n_rx: int, points: Array, options: Mapping[str, Any]
    ) -> None:
        self._n_tx, self._n_rx, self._points = n_tx, n_rx, len(points)
        self._tolerance = options.get("tolerance", 0)
        self._session = _open(path, options["providers"], options["threads"])
        self.model = _model_of(self._session, path)
        alphabet = Alphabet.plane(points)
        self._order = alphabet.symbols
        if self.model:  # the graph's posteriors are in the order of the model's own points
            alphabet, self._order = (
                fitted_alphabet(self.model, n_tx, n_rx, points),
                self.model.alphabet.symbols,
            )
        self._engine = Kernel(n_rx, [kernel_alphabet(alphabet, points)] * n_tx, External(), 1)
        _check_signature(self._session, *signature(n_tx, n_rx, len(points)))
        self._inputs = [port.name for port in self._session.get_inputs()]
        self._infer(np.zeros((2, n_rx)), np.ones((2, n_rx, n_tx)), np.ones(2))
        self._batch = 16

    def run(self, call: Call, layers: int) -> list[int]:
        """Run the network in batches that keep memory flat, and that end soon."""
        first, most = 0, max(_VALUES_PER_RUN // (self._n_rx * self._n_tx), 1)
        plain = dataclasses.replace(call, first_cache=None, last_cache=None, meanwhile=None)
        while first < len(call.status):
            if call.stop and call.stop.due():
                raise Stopped
            began, end = time.monotonic(), min(first + self._batch, len(call.status))
            part = _part_of(call.problem, np.arange(first, end), self._n_rx, self._n_tx)
            out, status = call.out[first:end], call.status[first:end]
            part.scores, foreign = self._scores(part, status)
            self._engine.run(dataclasses.replace(plain, problem=part, out=out, status=status), 0)
            status[foreign] = Status.foreign_channel
            affordable = (end - first) * _SECONDS_PER_RUN / (time.monotonic() - began)
            first, self._batch = end, max(int(min(affordable, 8 * self._batch, most)), 1)
        return [int(count) for count in np.bincount(call.status, minlength=len(Status))]

    def _scores(self, part: Problem, status: Array) -> tuple[Array, Array]:
        """Return log-posteriors, which are NaN for an erasure, and where the channel is foreign."""
        n_tx, n_rx = self._n_tx, self._n_rx
        scaled = np.empty((len(status), 2 * n_rx * (1 + n_tx) + 1), np.float32)
        self._engine.run(Call(part, Form.scaled_problem, scaled, status), 0)
        values, noise_var = np.ascontiguousarray(scaled[:, :-1]).view(np.complex64), scaled[:, -1]
        y, H = values[:, :n_rx], values[:, n_rx:].reshape(-1, n_rx, n_tx)
        good, foreign = status == Status.detected, np.zeros(len(status), bool)
        p = np.zeros((len(y), n_tx, self._points), np.float32)
        with np.errstate(all="ignore"):
            if self.model and self.model.architecture == "fullycon":
                trained = self.model.channel
                likeness = (trained * H.conj()).sum((1, 2)) / np.linalg.norm(trained) / n_tx**0.5
                foreign = good & (abs(likeness) ** 2 < 1 - self._tolerance**2 - 1e-4)
                y, good = y / likeness.conj()[:, None], good & ~foreign
            if good.any():
                p[good] = self._infer(y[good], H[good], noise_var[good])
            return np.log(p / p.sum(2, keepdims=True) + np.float32(1e-37)), foreign

    def _infer(self, y: Array, H: Array, noise_var: Array) -> Array:
        def pairs(z: Array) -> Array:
            return z.astype(np.complex64).view(np.float32).reshape(*z.shape, 2)

        feed = {"y": pairs(y), "H": pairs(H), "noise_var": noise_var.astype(np.float32)}
        try:
            (p,) = self._session.run(["posteriors"], {name: feed[name] for name in self._inputs})
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ValueError(f"the ONNX network failed on a batch of {len(y)}: {error}") from None
        expected = (len(y), self._n_tx, self._points)
        if p.shape != expected or (p < 0).any():
            raise ValueError(
                f"expected posteriors of shape {expected} that are not negative, got shape "
                f"{p.shape} and a least value of {p.min():g}; end the network with a softmax"
            )
        ordered: Array = p[:, :, self._order]
        return ordered
