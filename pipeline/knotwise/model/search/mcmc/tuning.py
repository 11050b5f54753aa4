"""One round of the chains: aim the proposals at what has been seen, run, and remember some of the states."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import Target, n_chosen
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.mcmc.chains import Proposals, Records, Sweep, copy_state, run_chains
from knotwise.model.search.mcmc.grafts import build_library
from knotwise.model.search.mcmc.leaps import draw_maps
from knotwise.model.search.mcmc.moves import Local, move_urn
from knotwise.model.search.mcmc.recalls import memorise
from knotwise.model.search.mcmc.steps import distance_urns
from knotwise.model.search.mcmc.survey import Appeals, survey
from knotwise.model.search.mcmc.urns import Urns


class Lore(NamedTuple):
    """What lasts from round to round, beside the states seen."""

    moves: Urns
    distances: Urns
    appeals: Appeals
    landmarks: int
    """How many of the states seen, from the first, are never forgotten."""


class Round(NamedTuple):
    sweep: Sweep
    records: int
    surveyed: Ints
    """The states from which every birth is tried first."""
    knots_only: bool
    """Whether births are."""
    memory: int
    """About how many states to remember afterwards, up to half of them from this round."""


def new_lore(target: Target, landmarks: int) -> Lore:
    appeals = Appeals(np.zeros(len(target.candidates.kind)), np.zeros(len(target.evidence.log_prior)))
    return Lore(move_urn(), distance_urns(max(target.candidates.rank[:, -1].tolist())), appeals, landmarks)


@kernel
def play(
    target: Target, lore: Lore, seen: Ints, plan: Round, ladders: Ints, heats: Floats, rng: Rng
) -> tuple[Records, Ints, float]:
    """Returns the records, the states now remembered, and the mean number of changes in the round's later half."""
    proposals = aim_proposals(target, lore, seen, plan, rng)
    records = run_chains(target, proposals, plan.sweep, ladders, heats, plan.records, rng)
    return records, _remember(seen, lore.landmarks, records, plan.memory), _later_changes(records.states)


@kernel
def aim_proposals(target: Target, lore: Lore, seen: Ints, plan: Round, rng: Rng) -> Proposals:
    births, models = survey(target, plan.surveyed, seen, lore.appeals, plan.knots_only, rng)
    maps = draw_maps(target, seen[: len(seen) if plan.sweep.leaps else 0])
    grafting = plan.sweep.grafts > 0
    library = build_library(seen[: len(seen) * grafting], len(target.candidates.kind) * grafting, rng)
    memories = memorise(target.candidates, seen[: len(seen) if plan.sweep.recalls else 0])
    return Proposals(Local(lore.moves, lore.distances, births), models, maps, library, memories)


@kernel
def _remember(seen: Ints, landmarks: int, records: Records, memory: int) -> Ints:
    """The landmarks, every so many of the other states seen, and every so many new ones, cold and hot."""
    (chains, count, width), hot = records.states.shape, records.hottest.shape[1] // 2
    old_stride, new_stride = 1 + 2 * (len(seen) - landmarks) // memory, 1 + 2 * chains * (count + hot) // memory
    kept, row = np.empty((landmarks + memory + 2, width), np.int64), 0
    for i in range(len(seen)):
        if i < landmarks or (i - landmarks) % old_stride == 0:
            copy_state(seen[i], kept[row])
            row += 1
    for i in range(0, chains * (count + hot), new_stride):
        chain, record = divmod(i, count + hot)
        state = records.states[chain, record] if record < count else records.hottest[chain, 2 * (record - count)]
        copy_state(state, kept[row])
        row += 1
    return kept[:row]


@inlined
def _later_changes(states: Ints) -> float:
    (chains, count, _), total = states.shape, 0
    for chain in range(chains):
        for record in range(count // 2, count):
            total += n_chosen(states[chain, record])
    return float(total / (chains * (count - count // 2)))
