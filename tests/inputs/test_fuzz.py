"""A short stretch of `python -m benchmarks.fuzz`."""

from collections import Counter

import pytest

from benchmarks.fuzz import PARSERS, outcome


@pytest.mark.filterwarnings("ignore:Detected the pattern")
@pytest.mark.parametrize("parser", PARSERS)
def test_any_input_gives_a_result_or_a_refusal(tmp_path, parser):
    outcomes = Counter(outcome(parser, seed, tmp_path) for seed in range(60))
    assert min(outcomes["read"], outcomes["refused"]) >= 5
