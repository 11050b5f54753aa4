"""Metropolis–Hastings steps, and ladders of tempered replicas that carry a chain between modes."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KINDS
from knotwise.model.compiler import inlined, kernel
from knotwise.model.sampler.leaps import leap
from knotwise.model.sampler.moves import Proposals, propose, settle_sizes
from knotwise.model.sampler.steps import NONE
from knotwise.model.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SCALE,
    SIZE,
    Target,
    log_posterior_from,
    log_prior,
    n_chosen,
    new_factor,
    sink,
)
from knotwise.model.stream import Stream, uniform

_LEAPS = 3


@kernel
def run_chains(
    target: Target, proposals: Proposals, ladders: Ints, powers: Floats, records: int, thinning: int, stream: Stream
) -> tuple[Ints, Floats, Floats]:
    """Advance `ladders` (chains, rungs, state), whose evidence is raised to `powers`, the first of which is 1.

    Returns the first rungs' states, shape (chains, records, state), and their log evidence; and how often each rung
    refused to trade places with the next.
    """
    n_chains, n_rungs, width = ladders.shape
    states, scores = np.empty((n_chains, records, width), np.int64), np.empty((n_chains, records))
    factor, saved, trial = new_factor(target.prior), new_factor(target.prior), np.zeros(width, np.int64)
    evidence, refusals = np.empty(n_rungs), np.zeros(n_rungs - 1)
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
                chance = math.exp(min((powers[rung] - powers[rung + 1]) * (evidence[rung + 1] - evidence[rung]), 0.0))
                refusals[rung] += (1 - chance) * 2 / (n_chains * records)
                if uniform(stream) < chance:
                    colder, hotter = ladders[chain, rung], ladders[chain, rung + 1]
                    for i in range(width):
                        colder[i], hotter[i] = hotter[i], colder[i]
    return states, scores, refusals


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
        ratio *= settle_sizes(target, state, trial, stream)
        trial_prior = log_prior(target, trial) if ratio else -math.inf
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
        unchanged = evidence > -math.inf and trial[MODEL] == state[MODEL] and trial[SCALE] == state[SCALE]
        for kind in range(KINDS):
            unchanged &= trial[SIZE + kind] == state[SIZE + kind] or state[COUNT + kind] * trial[COUNT + kind] == 0
        start = kept if unchanged else 0

        _copy_rows(factor, saved, start, n_chosen(state))
        trial_evidence = log_posterior_from(target, trial, factor, start) - trial_prior
        if math.log(uniform(stream) / ratio) < power * (trial_evidence - evidence) + trial_prior - prior:
            prior, evidence = trial_prior, trial_evidence
            for i in range(CHOSEN + n_chosen(trial)):
                state[i] = trial[i]
        else:
            _copy_rows(saved, factor, start, n_chosen(state))

    for _ in range(_LEAPS if proposals.roaming and power == 1 else 0):
        ratio = leap(target, proposals.maps, state, trial, stream)
        score = log_posterior_from(target, trial, factor, 0) if ratio > 0 else -math.inf
        if math.log(uniform(stream) / ratio) < score - evidence - prior:
            prior = log_prior(target, trial)
            evidence = score - prior
            for i in range(CHOSEN + n_chosen(trial)):
                state[i] = trial[i]
    return evidence


@inlined
def _copy_rows(source: Floats, into: Floats, start: int, stop: int) -> None:
    last = source.shape[1] - 1
    for row in range(start, stop):
        into[row, last] = source[row, last]
        for c in range(row + 1):
            into[row, c] = source[row, c]
