"""The sampler's own pass over a few candidates, against single entries of the Gram matrix and a dense solve."""

import numpy as np
import pytest

from knotwise.model.marginal.gram import entry
from knotwise.model.search.mcmc.elimination import eliminate, fill_matrix, new_table
from knotwise.model.terms.candidates import KNOT
from tests.model.cases import random_case


@pytest.mark.parametrize("seed", range(32))
def test_two_lists_that_may_overlap_get_their_gram_matrix(seed):
    target, rng = random_case(seed).target, np.random.default_rng(seed)
    gram, candidates, table = target.evidence.gram, target.candidates, new_table(40)
    table.items[:30] = np.concatenate([np.sort(rng.choice(len(candidates.kind), n, replace=False)) for n in (18, 12)])
    model = int(rng.integers(len(gram.diagonal)))
    fill_matrix(gram, candidates, model, table, 18, 30)
    repeats = {row for row in range(18, 30) if table.items[row] in table.items[:18]}
    for i, j in zip(*np.triu_indices(30, 1), strict=True):
        a, b = sorted(table.items[[i, j]])
        if a == b or (candidates.kind[a] == candidates.kind[b] == KNOT and b < candidates.next_knot[a]):
            assert table.matrix[i, j] == np.inf
        elif not {i, j} & repeats:
            scale = np.sqrt((1 + gram.diagonal[model, a]) * (1 + gram.diagonal[model, b]))
            assert table.matrix[i, j] == pytest.approx(entry(gram, candidates, model, a, b), abs=1e-8 * scale)


@pytest.mark.parametrize("first", [0, 1, 6, 11])
def test_elimination_leaves_the_schur_complement(first):
    rng, table = np.random.default_rng(first), new_table(15)
    columns, y = rng.normal(size=(30, 11)), rng.normal(size=30)
    table.matrix[:11, :11], table.products[:11] = columns.T @ columns, y @ columns
    table.pivots[:] = table.matrix.diagonal()
    away = np.eye(30) - columns[:, :first] @ np.linalg.pinv(columns[:, :first])
    rest = away @ columns[:, first:]
    assert eliminate(table, first, 11) == pytest.approx(y @ y - y @ away @ y, abs=1e-9)
    found = np.triu(table.matrix[first:11, first:11], 1) + np.diag(table.pivots[first:11])
    assert found == pytest.approx(np.triu(rest.T @ rest))
    assert table.products[first:11] == pytest.approx(y @ rest)
