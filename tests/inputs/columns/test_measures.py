import polars as pl
import pytest

from knotwise.exceptions import ConfigError
from tests.inputs.frames import daily

KEYS = {"weight": "weights", "standard_error": "standard_errors", "exposure": "exposure"}


@pytest.mark.parametrize("key", KEYS)
def test_a_measure_stays_with_its_row(given, key):
    frame = daily([1, 2, None, 4, 5], m=[10, 20, None, 40, 50]).reverse()
    read = given(frame, horizon=0, **{key: "m"})
    assert getattr(read.first, KEYS[key]).tolist() == [10, 20, 40, 50]
    assert read.digests != given(frame.with_columns(pl.col("m").replace(40, 41)), horizon=0, **{key: "m"}).digests


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize(("bad", "shown"), [(-2.0, "-2"), (None, "missing"), (float("inf"), "inf")])
@pytest.mark.parametrize("days", [[0, 1, 2, 3], [0, 2, 2, 3]])
def test_a_bad_measure_refuses_only_its_series(given, key, bad, shown, days):
    frame = pl.concat([daily([1, 2, 3, 4], days, m=[5.0, 5.0, bad, 5.0]), daily([1, 2, 3], name="b", m=[1.0] * 3)])
    read = given(frame, duplicates="sum", **{key: "m"})
    assert read.statuses == {"a": "invalid", "b": None}
    assert f'("m") is {shown} at 2024-01-03' in read.message


def test_a_zero_weight_ignores_the_row_even_where_absent_means_zero(given):
    read = given(
        daily([1, -99, 3, 5, 6], [0, 1, 2, 4, 5], w=[1, 0, 2, 2, 4]), {"bounds": [0, 9]}, weight="w", absent="zero"
    )
    assert (read.first.positions.tolist(), read.first.values.tolist()) == ([1, 3, 4, 5, 6], [1, 3, 0, 5, 6])
    assert (read.first.weights.tolist(), read.panel.n_dropped.tolist()) == ([1, 2, 2, 2, 4], [1])
    assert read.message == "1 absent period(s) have the series' median weight"


def test_no_exposure_is_ignored_only_if_nothing_happened(given):
    assert given(daily([1, 0, 3, 4], n=[5, 0, 5, 5]), exposure="n").first.positions.tolist() == [1, 3, 4]
    assert 'the exposure ("n") is 0 at 2024-01-02' in given(daily([1, 2, 3, 4], n=[5, 0, 5, 5]), exposure="n").message


@pytest.mark.parametrize(
    ("rule", "weight", "error", "exposure"), [("sum", 12 / 7, 5, 7), ("mean", 48 / 7, 2.5, 3.5), ("last", 4, 4, 4)]
)
def test_duplicates_have_the_measures_of_their_sum_or_mean(given, rule, weight, error, exposure):
    frame = daily([1, 2, 3, 4], [0, 1, 1, 2], m=[7, 3, 4, 7])
    series = given(frame, duplicates=rule, horizon=0, **dict.fromkeys(KEYS, "m")).first
    for field, merged in zip(KEYS.values(), (weight, error, exposure), strict=True):
        assert getattr(series, field) == pytest.approx([7, merged, 7])


def test_the_future_exposure_is_given_or_held(given):
    read = given(daily([1, 2, 3, None, None], [0, 1, 2, 4, 6], n=[10, 20, 30, 50, 0]), exposure="n", horizon=4)
    assert read.first.exposure == pytest.approx([10, 20, 30, 30, 50, 50, 0], abs=1e-6) and read.first.exposure.min() > 0
    assert read.message == "the exposure is not given for 2 future step(s), and is held at its last value"
    assert read.panel.n_dropped.tolist() == [0]
    assert given(daily([1, 2, 3, None], n=[1, 1, 1, -1]), exposure="n").statuses == {"a": "invalid"}


@pytest.mark.parametrize(
    ("model", "bad"), [({"bounds": [0, 100]}, 100.5), ({"family": "count"}, 2.5), ({"family": "count"}, -1)]
)
def test_a_value_that_the_model_cannot_take_refuses_only_its_series(given, model, bad):
    read = given(pl.concat([daily([0, bad, 3, bad]), daily([0, 100, 3], name="b")]), model)
    assert read.statuses == {"a": "invalid", "b": None}
    assert f"the value is {bad} at 2024-01-02, and unusable at 1 more time(s); model." in read.message


@pytest.mark.parametrize("bounds", [[1], [3, 3], [4, 2], [0, 1, 2]])
def test_bounds_are_two_increasing_numbers(given, bounds):
    with pytest.raises(ConfigError, match=r"model.bounds.*give two numbers"):
        given(daily([1, 2, 3]), {"bounds": bounds})


@pytest.mark.parametrize("values", [[1, 2, 3], [None] * 3])
def test_times_in_a_zone_with_no_rows_to_spare_or_none_to_use(given, values):
    noon = pl.col("time").dt.combine(pl.time(12)).dt.replace_time_zone("CET")
    weights = given(daily(values, w=[4, 5, 6]).with_columns(noon), weight="w").first.weights
    assert weights is None if values[0] is None else weights.tolist() == [4, 5, 6]
