import numpy as np
import pytest
from knotwise.model.summaries.recurrence import recurs

DAYS = np.arange(1.0, 1001)


def holiday(*years_ago, late=0):
    """A fall of 1 that starts 7 days before the anniversaries of the last day, and lasts a month."""
    starts = 993 - 365 * np.array(years_ago)[:, None] + late
    return -1.0 * ((starts <= DAYS) & (starts + 30 > DAYS)).sum(axis=0)


@pytest.mark.parametrize(
    ("level", "departure", "expected"),
    [
        (holiday(1, 2), -1, True),
        (holiday(1, 2, late=9) + 0.01 * DAYS, -1, True),
        (holiday(1, 2, late=25), -1, False),
        (holiday(1), -1, False),
        (holiday(1, 2), -3, False),
        (holiday(1, 2), 1, False),
        (-0.5 * DAYS, -1, False),
    ],
)
def test_a_change_recurs_if_both_years_had_one_like_it(level, departure, expected):
    assert recurs(DAYS, level[:, None], 7, departure, 365.25) == expected


@pytest.mark.parametrize(
    ("days", "per_year", "expected"), [(500, 365.25, True), (300, 365.25, False), (999, np.nan, False)]
)
def test_it_takes_a_year_of_a_calendar(days, per_year, expected):
    assert recurs(DAYS[-days:], holiday(1)[-days:, None], 7, -1, per_year) == expected
