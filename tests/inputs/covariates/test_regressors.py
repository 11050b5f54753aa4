from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from knotwise.config.input import MAX_LEVELS
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.covariates.regressors import _filled_in
from tests.inputs.frames import daily

VALUES = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
PRICE = [2.5, 2.5, 3.25, 2.5, 1.5, 2.5, 3.0, 2.5, 2.5, 1.5, 2.5, 4.0]
SALE = [False, True, False, False, False, False, True, False, False, False, False, True]
KIND = ["none", "none", "tv", "none", "web", "none", "none", "tv", "none", "none", "web", "none"]


@pytest.fixture
def planned():
    return daily(
        [*VALUES, None, None, None],
        price=[*PRICE, 1, 2, 3.0],
        sale=[*SALE, True, False, True],
        kind=[*KIND, "tv", "none", "web"],
    )


def test_each_kind_of_column_has_its_future(given, planned):
    read = given(planned, regressors=["price", "sale", "kind"])
    assert read.terms == {
        "price": [*PRICE, 1, 2, 3],
        "sale": [*SALE, 1, 0, 1],
        "kind=tv": [kind == "tv" for kind in planned["kind"]],
        "kind=web": [kind == "web" for kind in planned["kind"]],
    }
    assert (read.message, read.panel.n_dropped.tolist(), read.first.values.tolist()) == ("", [0], VALUES)


@pytest.mark.parametrize("form", ["shuffled", "csv", "european", "excel", "pandas", "categorical", "parquet"])
def test_the_form_of_the_input_changes_nothing(given, planned, tmp_path, form):
    data = path = tmp_path / "data"
    match form:
        case "shuffled":
            data = planned.sample(fraction=1, shuffle=True, seed=1)
        case "csv":
            planned.write_csv(path)
        case "european":
            yes = pl.col("sale").replace_strict({True: "Yes", False: "No"})
            planned.with_columns(yes, pl.col("value").cast(int)).write_csv(path, separator=";", decimal_comma=True)
        case "excel":
            planned.write_excel(data := tmp_path / "data.xlsx")
        case "pandas":
            data = planned.to_pandas()
        case "categorical":
            data = planned.with_columns(pl.col("kind").cast(pl.Categorical))
        case "parquet":
            planned.write_parquet(path)
    keys = {"regressors": ["price", "sale", "kind"]}
    assert given(data, **keys).digests == given(planned, **keys).digests


def test_a_future_that_is_not_given_is_the_usual_value_and_not_the_last(given):
    frame = daily([*VALUES, None], [*range(12), 13], price=[*PRICE, 7.0], sale=[*SALE, None], kind=[*KIND, "radio"])
    read = given(frame, regressors=["price", "sale", "kind"])
    assert [read.terms[name][12:] for name in read.terms] == [[2.5, 7, 2.5], [0, 0, 0], [0, 0, 0], [0, 0, 0]]
    assert '"price" is not given for 2 future step(s), and is held at its usual value, 2.5' in read.message
    assert 'has never been "radio", which is forecast as "none"' in read.message


def test_useless_regressors_are_left_out_by_name(given):
    frame = daily(VALUES, price=PRICE, flat=[1] * 12, empty=[None] * 12, age=range(12))
    frame = frame.with_columns(gross=(1.19 * pl.col("price") + 0.1 * pl.col("age")).cast(pl.Float32))
    read = given(frame, regressors=["flat", "price", "empty", "age", "gross"], horizon=0)
    assert list(read.terms) == ["price"]
    assert '"flat" was left out, as it is constant' in read.message
    assert '"empty" was left out, as it has no values' in read.message
    assert 'left out the regressor "age", the regressor "gross", as collinear' in read.message


@for_all(st.data())
def test_covariates_are_always_finite_and_of_full_rank(given, data):
    count = data.draw(st.integers(1, 14))

    def cells(*choices):
        return data.draw(st.lists(st.sampled_from([*choices, None]), min_size=count, max_size=count))

    numbers = {name: pl.Series(cells(0, 1, -1e300, np.inf, np.nan), dtype=pl.Float64) for name in "xy"}
    frame = daily(cells(1, 2, 3), **numbers, z=pl.Series(cells("p", "q", "r"), dtype=pl.String))
    series = given(frame, regressors=["x", "y", "z"]).first
    observed = len(series.values)
    assert all(np.isfinite(term.values).sum() == observed + 3 for term in series.covariates)
    if series.covariates:
        design = np.array(
            [np.ones(observed), series.positions, *(term.values[:observed] for term in series.covariates)]
        )
        assert np.linalg.matrix_rank(design / np.abs(design).max(axis=1, keepdims=True)) == len(design)


def test_a_missing_number_is_its_expectation_under_an_autoregression():
    rng = np.random.default_rng(0)
    column, positions = np.convolve(rng.normal(size=80), 0.8 ** np.arange(21), "valid"), np.arange(1.0, 61)
    missing = np.isin(np.arange(60), [0, 7, 8, 9, 30, 59])
    known = column[~missing] - column[~missing].mean()
    covariance = (1 - np.mean(np.diff(known) ** 2) / (2 * known.var())) ** np.abs(positions[:, None] - positions)
    dense = covariance[missing][:, ~missing] @ np.linalg.solve(covariance[~missing][:, ~missing], known)
    filled = _filled_in(np.where(missing, np.nan, column), positions)
    assert filled[missing] == pytest.approx(column[~missing].mean() + dense)


def test_an_empty_category_is_a_level(given):
    kinds = [None if kind == "none" else kind for kind in KIND]
    read = given(daily([*VALUES, None], kind=[*kinds, None]), regressors="kind", horizon=1)
    assert list(read.terms) == ["kind=tv", "kind=web"]
    assert read.message == 'the regressor "kind" is missing at 8 time(s), which count as the level "(missing)"'


def test_text_is_numeric_despite_a_slip_and_categorical_despite_a_digit(given):
    assert list(given(daily(VALUES, kind=list("00a00b00a0c0")), regressors="kind").terms) == [
        "kind=a",
        "kind=b",
        "kind=c",
    ]
    slip = daily(VALUES, price=[*map(str, PRICE[:-1]), "4.o"])
    with pytest.raises(InputError, match=r'Row 12 of the frame has "4.o" in the column "price"'):
        given(slip, regressors="price")
    assert "missing at 1 time(s)" in given(slip, regressors="price", unreadable="drop").message


def test_too_many_levels_are_refused(given):
    frame = daily(range(200), kind=[f"k{i % (MAX_LEVELS + 1)}" for i in range(200)])
    with pytest.raises(InputError, match=f'"kind" has {MAX_LEVELS + 1} levels.*the limit is {MAX_LEVELS}'):
        given(frame, regressors="kind")
    assert len(given(frame.filter(pl.col("kind") != "k0"), regressors="kind").terms) == MAX_LEVELS - 1


@pytest.mark.parametrize("ends", [False, True])
def test_rows_are_merged_into_the_periods_of_a_given_frequency(given, ends):
    times = pl.date_range(date(2023, 1, 1), date(2024, 2, 29), eager=True)
    frame = pl.DataFrame({"time": times}).with_columns(
        value=pl.when(pl.col("time").dt.year() == 2023).then(1.0),
        x=pl.col("time").dt.month() % 3 * 0.1,
        kind=pl.when(pl.col("time").dt.day() <= pl.col("time").dt.month() * 2).then(pl.lit("b")).otherwise(pl.lit("a")),
    )
    if ends:  # The observations are on a grid of month ends already, and stay there.
        frame = frame.filter(pl.col("value").is_null() | (pl.col("time") == pl.col("time").dt.month_end()))
    read = given(frame, regressors=["x", "kind"], frequency="1mo", duplicates="sum", horizon=2)
    assert read.terms["x"] == [month % 3 * 0.1 for month in range(1, 15)]
    assert read.terms.get("kind=b") == (None if ends else [0] * 7 + [1] * 5 + [0, 0])


def test_absent_periods_and_several_values_share_the_regressor(given):
    days = [0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12]
    frame = daily(VALUES, days, other=[*VALUES[:-1], None], price=PRICE)
    read = given(frame, value=["value", "other"], regressors="price", absent="zero", horizon=1)
    long, short = (read.series[f"a / {name}"].covariates[0].values for name in ("value", "other"))
    assert long[days].tolist() == short[days].tolist() == PRICE
    assert (len(long), len(short)) == (14, 13) and 1.5 < long[4] < 3


def test_columns_may_be_named_time_and_value(given):
    frame = daily(VALUES, x=PRICE, w=VALUES).rename({"time": "day", "value": "sold", "x": "value", "w": "time"})
    read = given(frame, time="day", value="sold", regressors="value", weight="time", horizon=0)
    assert (read.terms, read.first.weights.tolist()) == ({"value": PRICE}, VALUES)


def test_what_cannot_work_is_refused(given):
    with pytest.raises(ConfigError, match=r"input.regressors needs a cell for each time"):
        given(daily(VALUES), layout="wide", regressors="x")
    with pytest.raises(ConfigError, match=r"both in input.value and in input.regressors"):
        given(daily(VALUES), regressors="value")
    with pytest.raises(InputError, match=r'no column "prize" \(input.regressors\).*Did you mean "price"'):
        given(daily(VALUES, price=PRICE), regressors="prize")


def test_a_changed_future_changes_the_digest_only_within_the_horizon(given, planned):
    changed = planned.with_columns(price=pl.Series([*PRICE, 1, 2, 9.0]))
    assert given(changed, regressors="price").digests != given(planned, regressors="price").digests
    assert (
        given(changed, regressors="price", horizon=2).digests == given(planned, regressors="price", horizon=2).digests
    )
