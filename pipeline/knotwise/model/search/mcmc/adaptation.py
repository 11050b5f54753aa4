"""Aim the proposals at states seen earlier. This happens only between rounds, so each round is a Markov chain."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import Target
from knotwise.model.search.mcmc.chains import Proposals
from knotwise.model.search.mcmc.mixture import KIND_APART, Mixture
from knotwise.model.search.mcmc.pools import Lottery, new_lottery
from knotwise.model.search.mcmc.state import States, new_states
from knotwise.model.terms.candidates import KINDS

_EVEN_SHARE = 0.3
_NEIGHBOURS, _BANDWIDTH, _LEAST_BANDWIDTH = 1 / 16, 1.0, 0.25
_SIZE_RATE = 1.6


def uninformed(target: Target, births: Floats) -> Proposals:
    """For sweeps that use no centres."""
    nothing, noises = np.empty((0, 0)), np.ones(target.evidence.null_rss.size, np.int64)
    mixture = Mixture(new_states(0, 0), np.empty(0, np.int64), nothing, nothing, nothing)
    return Proposals(_lottery(births), new_lottery(noises), mixture)


def adapt(target: Target, centres: States, births: Floats) -> Proposals:
    """`births` is each candidate's probability of joining a typical state."""
    centres = centres.take(centres.fields["n_changes"].argsort(kind="stable"))
    fields, (owners, slots, changes), n_transforms = centres.fields, centres.listed(), target.evidence.null_rss.shape[1]
    kinds, noises = target.candidates.kind[changes], fields["model"] * n_transforms + fields["transform"]
    places = KIND_APART * kinds + target.candidates.rank[kinds, changes]
    coordinates, rates = np.zeros((2, KINDS + fields["n_changes"][-1], centres.size))
    coordinates[:KINDS], rates[:KINDS] = fields["sizes"].T, _SIZE_RATE * (fields["counts"].T > 0)
    coordinates[KINDS + slots, owners] = places
    rates[KINDS + slots, owners] = 1 / _bandwidths(places, centres.size, len(births))
    summary = np.empty((3, centres.size))
    summary[0], summary[1] = np.log(np.tanh(rates / 2) + (rates == 0)).sum(axis=0), noises
    bounds = fields["n_changes"].searchsorted(np.arange(target.prior.capacity + 2))
    return Proposals(
        _lottery(np.bincount(changes, minlength=len(births)) / centres.size + births),
        _lottery(np.bincount(noises, minlength=target.evidence.null_rss.size)),
        Mixture(centres, bounds, coordinates, rates, summary),
    )


def _lottery(weights: Floats | Ints) -> Lottery:
    """In proportion to the square roots, as in locally balanced proposals (Zanella, 2020), with some for everything."""
    roots = np.sqrt(weights) + 1e-9
    return new_lottery((roots * (len(roots) * (1 / _EVEN_SHARE - 1) / roots.sum()) + 1.5).astype(np.int64))


def _bandwidths(places: Floats, n_centres: int, n_candidates: int) -> Floats:
    """For each change, from the distance to a near neighbour among all the centres' changes."""
    reach = max(int(_NEIGHBOURS * n_centres), 1)
    far = np.full(reach, np.inf)
    ordered = np.concatenate([-far, np.sort(places), far])
    ahead = ordered[ordered.searchsorted(places) + reach] - places
    behind = places - ordered[ordered.searchsorted(places, "right") - 1 - reach]
    return np.asarray(_LEAST_BANDWIDTH + _BANDWIDTH * np.minimum(np.minimum(ahead, behind), n_candidates / 100))
