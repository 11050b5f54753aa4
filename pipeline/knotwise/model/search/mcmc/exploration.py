"""Look for the posterior's modes with short warm-ups from many starts, and aim the proposals at what is known."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.search.mcmc.chains import BIRTH_OR_DEATH, NOISE, PAIR, SHIFT, SIZE, Chains, Proposals
from knotwise.model.search.mcmc.lottery import new_lottery
from knotwise.model.search.mcmc.mixture import Mixture, fit_mixture
from knotwise.model.search.mcmc.selection import birth_chances, forward_selection
from knotwise.model.search.mcmc.state import States
from knotwise.model.terms.candidates import KNOT

_FIRST_STARTS = 4
_SETTLING, _RECORDS = 6, 12
"""A warm-up's length with its error model held, and then with it free."""
_FORCED_KNOTS, _FORCED_PATIENCE = 3, 4
_DENSE_KNOTS, _DENSE_SIZE = 10, 3
_ENTROPY_PER_CHANGE = 2.0
_REPEAT_PENALTY = 6.0
_CENTRES = 384
_GUESSED_SHARE = 0.2
_NO_MIXTURE = Mixture(*np.empty((2, 0), np.int64), *np.empty((3, 0, 0)))


class Search(NamedTuple):
    sweep: tuple[int, ...] = (SHIFT, BIRTH_OR_DEATH, BIRTH_OR_DEATH, SHIFT, PAIR, SHIFT, SIZE)
    forced_starts: int = 3
    """How many error models are also tried with knots forced in. A bump takes three, of which none pays alone."""
    dense_start: bool = True
    """Whether one warm-up begins with many knots and thins them out. In a zigzag no knot pays alone."""


class Explorer:
    def __init__(self, chains: Chains, search: Search) -> None:
        self._chains, self._search, self._sweep = chains, search, search.sweep

    def start(self, count: int) -> States | None:
        """The ends of the most promising warm-ups. None if the prior allows no state that the data can tell apart."""
        target, density = self._chains.target, self._chains.density
        if not (greedy := self._greedy_starts()).size:
            return None
        starts = greedy.take(np.arange(_FIRST_STARTS) % greedy.size)
        self._births = birth_chances(target, density, starts.take(np.arange(1)))
        fields, promise, (n_models, n_transforms) = greedy.fields, _promise(greedy), density.noises.shape
        weights = np.exp(promise - promise[0])
        noises = fields["model"] * n_transforms + fields["transform"]
        self._guesses = np.bincount(noises, weights / weights.sum(), density.noises.size).astype(float)
        self.proposals = Proposals(new_lottery(self._births), new_lottery(self._guesses), _NO_MIXTURE)
        usual = target.evidence.log_prior.argmax()
        if self._search.dense_start and (fields["model"][0] != usual or n_models == 1):
            starts = starts.join(self._dense(starts.take(np.arange(1)), int(usual)))
        self._found = found = self._warm_up(starts, 1 + np.minimum(starts.fields["n_changes"], 12) // 3)
        if not found.size:
            return None
        self._aim(found)
        best = np.argsort(-_promise(found).reshape(-1, _RECORDS).mean(axis=1))
        return found.take(best[np.arange(count) % len(best)] * _RECORDS + _RECORDS - 1)

    def learn(self, trace: States, ends: States) -> None:
        """Most centres come from the trace. The chains' `ends` are among them, so that any can leave a poor mode."""
        own = trace.take(np.arange(0, trace.size, -(-trace.size // _CENTRES)))
        births = birth_chances(self._chains.target, self._chains.density, ends.take(np.arange(1)))
        self._births = 0.5 * (self._births + births)
        self._aim(own.join(self._found).join(ends))

    def _aim(self, centres: States) -> None:
        candidates, noises = self._chains.target.candidates, self._chains.density.noises
        visits = centres.visits(len(self._births))
        mixture = fit_mixture(centres, visits, candidates, noises.shape[1])
        visited = np.bincount(mixture.summary[1].astype(np.int64), minlength=noises.size) / centres.size
        visited += _GUESSED_SHARE * self._guesses
        self.proposals = Proposals(new_lottery(visits / centres.size + self._births), new_lottery(visited), mixture)

    def _greedy_starts(self) -> States:
        """The most promising first, but those like an earlier one in scale and number of knots are put back."""
        target, density = self._chains.target, self._chains.density
        noises, n_transforms = density.noises.ravel(), density.noises.shape[1]
        plain = noises["log_base"] - 0.5 * density.degrees_of_freedom * np.log(noises["null_rss"] + noises["floor"])
        starts = forward_selection(target, density, np.argsort(-plain))
        if self._search.forced_starts and starts.size and target.prior.most[KNOT] > 1:
            best = starts.fields.take(np.argsort(-_promise(starts))[: self._search.forced_starts])
            no_shocks = density._replace(log_placement=density.log_placement.copy())
            no_shocks.log_placement[KNOT + 1 :, 1:] = -np.inf
            tried = best["model"] * n_transforms + best["transform"]
            starts = starts.join(forward_selection(target, no_shocks, tried, _FORCED_KNOTS, _FORCED_PATIENCE))
        starts = starts.take(np.argsort(-_promise(starts), kind="stable"))
        sort = starts.fields["counts"][:, KNOT] * n_transforms + starts.fields["transform"]
        repeats = (sort[:, None] == sort).cumsum(axis=1).diagonal()
        return starts.take(np.argsort(_REPEAT_PENALTY * repeats - _promise(starts), kind="stable"))

    def _dense(self, state: States, model: int) -> States:
        """Replace its error model, and its changes with many knots, evenly spread."""
        prior, candidates = self._chains.target.prior, self._chains.target.candidates
        knots = max(min(prior.most[KNOT], _DENSE_KNOTS), prior.fewest[KNOT])
        shares = (np.arange(knots) + 0.5) / max(knots, 1)
        state.changes[0, :knots] = candidates.members[KNOT, (shares * candidates.rank[KNOT, -1]).astype(np.int64)]
        state.fields["model"], state.fields["n_changes"] = model, knots
        state.fields["sizes"] = min(prior.n_sizes[KNOT] - 1, _DENSE_SIZE), 0, 0
        return state

    def _warm_up(self, starts: States, thinning: Ints) -> States:
        """Each first finds the changes that its own error model and scale need, and only then may leave them."""
        ends = self._chains.run(self.proposals, starts, self._sweep, _SETTLING * thinning, 1)
        valid, free = np.flatnonzero(ends.fields["score"] > -np.inf), (*self._sweep, NOISE, NOISE)
        return self._chains.run(self.proposals, ends.take(valid), free, thinning[valid], _RECORDS)


def _promise(states: States) -> Floats:
    """Roughly the log probability of each state's mode, which holds more states the more changes they have."""
    return np.asarray(states.fields["score"] + _ENTROPY_PER_CHANGE * states.fields["n_changes"])
