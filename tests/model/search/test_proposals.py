"""The fitted proposals, and the records' other forms, against plain NumPy."""

import numpy as np
import pytest

from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM
from knotwise.model.search.mcmc.lottery import new_lottery
from knotwise.model.search.mcmc.mixture import fit_mixture
from knotwise.model.terms.candidates import KINDS
from tests.model.cases import random_states


@pytest.mark.parametrize("seed", range(5))
def test_each_centre_gets_a_kernel_as_wide_as_the_way_to_its_neighbours(seed):
    states, candidates, chosen = random_states(np.random.default_rng(seed), 96)
    count, every = len(candidates.kind), np.concatenate(chosen)
    visits = states.visits(count)
    assert visits.tolist() == np.bincount(every, minlength=count).tolist()
    mixture = fit_mixture(states, visits, candidates, 2)

    places = 1e12 * candidates.kind + candidates.rank[candidates.kind, np.arange(count)]
    for centre, row in enumerate(sorted(range(96), key=lambda row: len(chosen[row]))):
        fields, own = states.fields[row], places[chosen[row]]
        rates = list(1.6 * (fields["counts"] > 0))
        for place in own:
            gaps = places[every] - place
            sides = (np.sort(np.append(side[side >= 0], [np.inf] * 7))[6] for side in (gaps, -gaps))
            rates.append(1 / (0.25 + 1.5 * min(*sides, count / 100)))
        assert mixture.coordinates[: len(rates), centre].tolist() == [*fields["sizes"], *own]
        assert mixture.rates[: len(rates), centre] == pytest.approx(rates)
        peak = sum(-np.log(np.exp(-rate * np.abs(np.arange(-500, 501))).sum()) for rate in rates if rate)
        assert mixture.summary[:2, centre] == pytest.approx([peak, 2 * fields["model"] + fields["transform"]])
        assert mixture.bounds[len(own)] <= centre < mixture.bounds[len(own) + 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_lottery_gives_everything_a_ticket_and_the_rest_by_the_roots_of_the_weights(seed):
    rng = np.random.default_rng(seed)
    weights = rng.exponential(size=50) ** 6 * (rng.random(50) < 0.7)
    holder, first = new_lottery(weights)
    tickets = 1 + np.rint(2.3 * 50 * np.sqrt(weights) / np.sqrt(weights).sum()).astype(int)
    assert holder.tolist() == np.repeat(np.arange(50), tickets).tolist()
    assert first.tolist() == [0, *tickets.cumsum()]


def test_a_row_has_its_states_fields_and_no_size_for_a_kind_that_it_lacks():
    states, _, chosen = random_states(np.random.default_rng(0), 20)
    for row, fields, changes in zip(states.as_rows(), states.fields, chosen, strict=True):
        assert (row[MODEL], row[TRANSFORM]) == (fields["model"], fields["transform"])
        assert row[SIZE : SIZE + KINDS].tolist() == np.where(fields["counts"], fields["sizes"], 0).tolist()
        assert row[COUNT : CHOSEN + len(changes)].tolist() == [*fields["counts"], *changes]
