"""Metropolis–Hastings steps, and ladders of tempered replicas that carry a chain between modes."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.sampler.moves import NONE, Proposals, propose
from knotwise.model.score import (
    CHOSEN,
    COUNT,
    MODEL,
    Target,
    has_room,
    log_posterior_from,
    log_prior,
    n_chosen,
    new_factor,
    push_from,
    sink,
)
from knotwise.model.stream import Stream, below, uniform


@kernel
def run_chains(
    target: Target, proposals: Proposals, ladders: Ints, powers: Floats, records: int, thinning: int, stream: Stream
) -> tuple[Ints, Floats]:
    """Advance `ladders` (chains, rungs, state), whose evidence is raised to `powers`, the first of which is 1.

    Returns the first rungs' states, shape (chains, records, state), and their log evidence.
    """
    n_chains, n_rungs, width = ladders.shape
    states, scores = np.empty((n_chains, records, width), np.int64), np.empty((n_chains, records))
    factor, saved, trial = new_factor(target.prior), new_factor(target.prior), np.zeros(width, np.int64)
    evidence = np.empty(n_rungs)
    for chain in range(n_chains):
        for record in range(records):
            for rung in range(n_rungs):
                state = ladders[chain, rung]
                evidence[rung] = _advance(
                    target, proposals, state, trial, factor, saved, powers[rung], thinning, stream
                )
            for i in range(width):
                states[chain, record, i] = ladders[chain, 0, i]
            scores[chain, record] = evidence[0]
            # Alternating even and odd pairs keeps a replica moving one way along the ladder (Syed et al., 2022).
            for rung in range(record & 1, n_rungs - 1, 2):
                if math.log(uniform(stream)) < (powers[rung] - powers[rung + 1]) * (
                    evidence[rung + 1] - evidence[rung]
                ):
                    colder, hotter = ladders[chain, rung], ladders[chain, rung + 1]
                    for i in range(width):
                        colder[i], hotter[i] = hotter[i], colder[i]
    return states, scores


@inlined
def _advance(
    target: Target,
    proposals: Proposals,
    state: Ints,
    trial: Ints,
    factor: Floats,
    saved: Floats,
    power: float,
    steps: int,
    stream: Stream,
) -> float:
    """Take some steps, and return the state's log evidence."""
    prior = log_prior(target, state)
    evidence = log_posterior_from(target, state, factor, 0) - prior
    for _ in range(steps):
        for i in range(CHOSEN):
            trial[i] = state[i]
        first_out, second_out, first_in, second_in, ratio = propose(target, proposals, state, trial, stream)
        if ratio == 0:
            continue
        leaving, joining = (max(first_out, second_out), min(first_out, second_out)), (first_in, second_in)
        for row in leaving:
            if row != NONE:
                trial[COUNT + target.candidates.kind[state[CHOSEN + row]]] -= 1
        for new in joining:
            if new != NONE:
                trial[COUNT + target.candidates.kind[new]] += 1
        trial_prior = log_prior(target, trial)
        if trial_prior == -math.inf:
            continue

        kept = n_chosen(state)
        for row in leaving:
            if row != NONE:
                sink(state, factor, row, kept)
                kept -= 1
        for i in range(kept):
            trial[CHOSEN + i] = state[CHOSEN + i]
        for i in range(kept, n_chosen(trial)):
            trial[CHOSEN + i] = joining[i - kept]
        start = kept if evidence > -math.inf else 0
        for i in range(COUNT):
            if trial[i] != state[i]:
                start = 0

        _copy_rows(factor, saved, start, n_chosen(state))
        trial_evidence = log_posterior_from(target, trial, factor, start) - trial_prior
        if math.log(uniform(stream) / ratio) < power * (trial_evidence - evidence) + trial_prior - prior:
            prior, evidence = trial_prior, trial_evidence
            for i in range(CHOSEN + n_chosen(trial)):
                state[i] = trial[i]
        else:
            _copy_rows(saved, factor, start, n_chosen(state))
    return evidence


@inlined
def _copy_rows(source: Floats, into: Floats, start: int, stop: int) -> None:
    last = source.shape[1] - 1
    for row in range(start, stop):
        into[row, last] = source[row, last]
        for c in range(row + 1):
            into[row, c] = source[row, c]


@kernel
def survey(target: Target, states: Ints, births: Floats, models: Floats, stream: Stream) -> None:
    """Add up how well each candidate and each error model would suit some states: the root of its odds, at most 1."""
    factor, trial = new_factor(target.prior), np.empty(states.shape[1], np.int64)
    for state in states:
        count = n_chosen(state)
        for i in range(len(trial)):
            trial[i] = state[i]
        current = log_posterior_from(target, trial, factor, 0)
        for model in range(len(models)):
            trial[MODEL] = model
            models[model] += _appeal(log_posterior_from(target, trial, factor, 0) - current)
        trial[MODEL] = state[MODEL]
        for row in range(count):
            births[state[CHOSEN + row]] += 1
        if count and (state[COUNT + KNOT] == target.prior.most[KNOT] or uniform(stream) < 0.3):
            count, row = count - 1, below(stream, count)
            trial[COUNT + target.candidates.kind[trial[CHOSEN + row]]] -= 1
            trial[CHOSEN + row] = trial[CHOSEN + count]
        log_posterior_from(target, trial, factor, 0)
        for new in range(len(births)):
            kind = target.candidates.kind[new]
            if trial[COUNT + kind] < target.prior.most[kind]:
                trial[CHOSEN + count] = new
                trial[COUNT + kind] += 1
                births[new] += _appeal(log_posterior_from(target, trial, factor, count) - current)
                trial[COUNT + kind] -= 1


@inlined
def _appeal(log_odds: float) -> float:
    return math.exp(0.5 * log_odds) if log_odds < 0 else 1.0 * (log_odds >= 0)


@leaf
def scatter_knots(target: Target, state: Ints, factor: Floats, stream: Stream) -> bool:
    """Give the state the fewest knots that the prior allows, at random but ever more tightly. False if none fit."""
    wanted, places = target.prior.fewest[KNOT], target.candidates.rank[KNOT, len(target.candidates.kind)]
    for attempt in range(30):
        placed = 0
        for rank in range(places):
            if placed < wanted and uniform(stream) * (places - rank) < (wanted - placed) * 1.7**attempt:
                state[CHOSEN + placed], state[COUNT + KNOT] = target.candidates.members[KNOT, rank], placed + 1
                # The prior rules out an incomplete set, so ask about room and rank alone.
                placed += has_room(target.candidates, state, placed) and push_from(target, state, factor, placed)
        if placed == wanted:
            return True
    return False
