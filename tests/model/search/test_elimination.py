"""The sampler's own pass over a few candidates, against single entries of the Gram matrix and a dense solve."""

import numpy as np
import pytest

from knotwise.model.marginal.gram import entry
from knotwise.model.search.mcmc.elimination import eliminate, fill_matrix, new_table
from tests.model.cases import random_case


@pytest.mark.parametrize("seed", range(32))
def test_one_pass_gives_the_gram_matrix(seed):
    target, rng = random_case(seed).target, np.random.default_rng(seed)
    gram, candidates, table = target.evidence.gram, target.candidates, new_table(24)
    table.items[:18] = np.sort(rng.choice(len(candidates.kind), 18, replace=False))
    model = int(rng.integers(len(gram.diagonal)))
    fill_matrix(gram, candidates, model, table, 18)
    for i, j in zip(*np.triu_indices(18, 1), strict=True):
        a, b = table.items[[i, j]]
        scale = np.sqrt((1 + gram.diagonal[model, a]) * (1 + gram.diagonal[model, b]))
        assert table.matrix[i, j] == pytest.approx(entry(gram, candidates, model, a, b), abs=1e-8 * scale)


@pytest.mark.parametrize("count", [1, 2, 6, 11])
def test_elimination_gives_the_fall_in_squares_and_the_determinant(count):
    rng, table = np.random.default_rng(count), new_table(15)
    columns, y = rng.normal(size=(30, count)), rng.normal(size=30)
    table.matrix[:count, :count], table.products[:count] = np.triu(columns.T @ columns), y @ columns
    table.pivots[:] = table.matrix.diagonal()
    assert eliminate(table, count) == pytest.approx(y @ columns @ np.linalg.lstsq(columns, y)[0])
    assert table.pivots[:count].prod() == pytest.approx(np.linalg.det(columns.T @ columns))
