"""The tables agree and are never absurd, over seeded random series and settings. `ODD_PANELS` runs more of them."""

import os

import pytest

from tests.model.faults import AGREEMENT, SENSE, find_faults
from tests.model.odd_series import odd_panel, ordinary_panel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEEDS = range(int(os.environ.get("ODD_PANELS", "15")))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tables_agree(seed):
    panel = ordinary_panel(seed)
    assert find_faults(panel, AGREEMENT) == [], (panel.stories, panel.settings)


@pytest.mark.parametrize("seed", SEEDS)
def test_odd_series_get_no_absurd_answer(seed):
    panel = odd_panel(seed)
    assert find_faults(panel, AGREEMENT + SENSE) == [], (panel.stories, panel.settings)
