"""The detector that chooses for itself."""

from __future__ import annotations

import math
from collections import Counter
from functools import cache, cached_property

from .._kernels import options as kernels
from ..constellations import FOUR_DIGITS, Alphabet, name_of
from ..models.file import Model
from ..models.listnet import SHIPPED_LISTNET, ListModel
from ..models.shipped import fitted_alphabet, shipped_models, shipped_path
from .base import Detector
from .call import SOFT, UNKNOWN_NOISE, Backend, Call, Form, Status
from .kernel import Kernel, kernel_alphabet, kernel_network
from .listnet import (
    has_networks_bits,
    is_power_of_two,
    list_alphabet,
    list_length,
    list_options,
)
from .message_passing import Ep
from .option import MAX_NODES, THREADS, clip
from .residuals import Residuals

_SEARCH_FIRST_STREAMS = 16  # with more, DetNet goes before any search
_PLAIN_LIST = 64  # paths, for a constellation that ListNet cannot weigh
_PLAIN_CLIP = 12.0  # that list needs an LLR for the bits on which all its paths agree
# Receivers make a detector for each new mix of streams, and reading a file would be most of that.
_shipped_detnet, _shipped_listnet = cache(Model.load), cache(ListModel.load)


class Auto(Detector):
    """The best choice for the size and the output, with bounded work.

    Hard output is near-ML: decision feedback where that can prove its answer, else a search of at
    most `max_nodes`, and DetNet if those run out. Soft output is exact for one stream, max-log
    for two, and ListNet's for more, with a search where its list has probably failed.
    Above 16 streams, or without the noise level, it comes from DetNet.
    """

    name, title = "auto", "Auto"
    needs_noise = "never"
    takes_prior = True
    options = (MAX_NODES, clip(), THREADS)

    def _build(self) -> None:
        self._soft_picks: Counter[str] = Counter()
        self._blind: Backend | None = None
        fallback: kernels.Ep | kernels.Robust
        if not self.mixed and name_of(self.widest) in shipped_models()["robust"]:
            self.model_paths = (shipped_path("robust", self.widest),)
            model = _shipped_detnet(self.model_paths[0])
            alphabet = fitted_alphabet(model, self.n_tx, self.n_rx, self.widest)
            alphabets = [kernel_alphabet(alphabet, self.widest)] * self.n_tx
            self._fallback, fallback = "detnet", kernels.Robust(kernel_network(model))
            self._blind = self._kernel(fallback, alphabets)
            if self.n_tx > _SEARCH_FIRST_STREAMS:  # the search then mends what restarts would
                fallback = kernels.Robust(kernel_network(model.first_pass()))
        else:
            alphabets = list(self._alphabets())
            defaults = {option.name: option.default for option in Ep.options if option != THREADS}
            self._fallback, fallback = "ep", kernels.Ep(**defaults)
        # EP cannot lead, since hard output must work without noise_var.
        self._fallback_first = self.n_tx > _SEARCH_FIRST_STREAMS and self._fallback == "detnet"
        hard = kernels.Auto(self.settings["max_nodes"], fallback, self._fallback_first)
        self._backend = self._kernel(hard, alphabets)
        self._listable = self.n_tx > 2 and all(map(is_power_of_two, self.streams))
        self.model_paths += (SHIPPED_LISTNET,) * self._listable

    def _choose_soft(self, with_prior: bool) -> tuple[str, Backend]:
        if self.n_tx == 1:
            return "exact", self._kernel(kernels.Mmse(widely_linear=False))
        if self.n_tx > _SEARCH_FIRST_STREAMS and self._blind:
            return "detnet", self._blind
        if self._listable and (
            not with_prior or all(map(has_networks_bits, self._distinct_points()))
        ):
            nodes = self.settings["max_nodes"]
            listnet = list_options(
                _shipped_listnet(SHIPPED_LISTNET), list_length(self.streams), nodes
            )
            return "listnet", self._kernel(listnet, self._alphabets(list_alphabet))
        alphabets = self._alphabets_by_bit() if with_prior else self._alphabets()
        largest = self.settings["clip"]
        if self.n_tx == 2:
            return "exact", self._kernel(kernels.TwoStreams(largest or math.inf), alphabets)
        largest = largest or _PLAIN_CLIP
        search = kernels.KBest(_PLAIN_LIST, largest)
        return "kbest", Kernel(self.n_rx, alphabets, search, self.settings["threads"], largest)

    @cached_property
    def _soft(self) -> tuple[str, Backend]:
        return self._choose_soft(with_prior=False)

    @cached_property
    def _with_prior(self) -> tuple[str, Backend]:
        return self._choose_soft(with_prior=True)

    @cached_property
    def residuals(self) -> Residuals:
        """A search trusts the noise model more than a linear filter does, so it is checked."""
        gains = {id(p): Alphabet.of(p, FOUR_DIGITS).gain for p in self._distinct_points()}
        return Residuals(self._alphabets(), [gains[id(p)] for p in self.streams], self.n_rx)

    def check_prior(self) -> None:
        """Refuse priors for a labelling that no search can follow."""
        super().check_prior()
        _ = self._with_prior

    def needs_noise_for(self, output: str, with_prior: bool = False) -> bool:
        """Only DetNet finds the noise level for itself."""
        return self._blind is None and (with_prior or output in SOFT)

    def _weighing(self, call: Call) -> tuple[str, Backend] | None:
        """Return the method that weighs this call's candidates, unless the search will do."""
        problem = call.problem
        if problem.prior is None and call.form not in (Form.llrs, Form.posteriors):
            return None
        if problem.noise is UNKNOWN_NOISE and self._blind:
            return "detnet", self._blind
        return self._soft if problem.prior is None else self._with_prior

    def _backend_for(self, call: Call) -> Backend:
        weighing = self._weighing(call)
        return weighing[1] if weighing else self._backend

    def run(self, call: Call) -> list[int]:
        """Run a checked call, and note which method decided."""
        tally = super().run(call)
        if tally[Status.detected] and (weighing := self._weighing(call)):
            with self._tally_lock:
                self._soft_picks[weighing[0]] += tally[Status.detected]
        return tally

    @property
    def picks(self) -> dict[str, int]:
        """How many vectors so far each method decided."""
        picks = Counter(
            {
                "df": self.tally[Status.first_pass],
                "sphere": self.tally[Status.searched],
                self._fallback: self.tally[Status.network] + self.tally[Status.budget_hit],
            }
        )
        with self._tally_lock:
            picks.update(self._soft_picks)
        return dict(picks)

    def explain(self) -> str:
        """Say what runs at this size, and what has decided the vectors so far."""
        search = f"a sphere search of at most {self.settings['max_nodes']} nodes"
        hard = (
            f"{self._fallback}, then {search} where the residual looks wrong"
            if self._fallback_first
            else f"df where the channel is good enough to prove its answer, else {search}, "
            f"then {self._fallback} if those run out"
        )
        blind = ", or detnet where the noise is unknown" if self._blind else ""
        counts = ", ".join(f"{name} {count}" for name, count in self.picks.items())
        return (
            f"hard output: {hard}\nsoft output: {self._soft[0]}{blind}\n"
            f"vectors decided so far: {counts}"
        )
