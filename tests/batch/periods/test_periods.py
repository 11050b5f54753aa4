from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

import knotwise
from knotwise.exceptions import ConfigError, InputError
from knotwise.jobs.run import run_job
from tests.batch.shops import ALL, MONTHS, fit, gaps, one, sections, shops
from tests.batch.stand_in import job

DAYS = pl.date_range(date(2022, 1, 1), date(2024, 5, 15), eager=True)
PARIS = ZoneInfo("Europe/Paris")


def periods(times, values=1.0, horizon=3, input=None, **keys):
    rows = pl.DataFrame({"time": times}).with_columns(value=values)
    given = {"periods": keys, "forecast": {"horizon": horizon}, "input": input or {}, "sampling": {"draws": 100}}
    return knotwise.fit(rows, preset="textbook", **given).periods


def row(table, unit, start):
    return table.filter(unit=unit, start_time=start).select("end_time", "actual", "total", "previous_year").row(0)


def test_periods_run_from_last_year_to_the_end_of_this_whatever_the_horizon():
    table = periods(DAYS, horizon=0, units=["week", "month", "quarter", "year"])
    assert table["unit"].rle().struct.unnest().rows() == [(106, "week"), (24, "month"), (8, "quarter"), (2, "year")]
    assert row(table, "month", date(2024, 2, 1)) == (date(2024, 2, 29), 29, 29, 28)
    assert row(table, "quarter", date(2024, 4, 1)) == (date(2024, 6, 30), 45, 91, 91)
    assert row(table, "year", date(2024, 1, 1)) == (date(2024, 12, 31), 136, 366, 365)
    assert row(table, "week", date(2024, 12, 30)) == (date(2025, 1, 5), 0, 7, 7)
    assert table.filter(unit="year")["change_pct"].to_list() == pytest.approx([0, 100 / 365])


@pytest.mark.parametrize(
    ("times", "keys", "start", "expected"),
    [
        (DAYS, {"year_start": 7}, date(2023, 7, 1), (date(2024, 6, 30), 320, 366, 365)),
        (DAYS.filter(DAYS.dt.weekday() < 6), {}, date(2024, 1, 1), (date(2024, 12, 31), 98, 262, 260)),
        (DAYS[400:], {}, date(2024, 1, 1), (date(2024, 12, 31), 136, 366, None)),
        (MONTHS.dt.month_end(), {}, date(2024, 1, 1), (date(2024, 12, 31), 5, 12, 12)),
        (MONTHS[:60], {}, date(2024, 1, 1), (date(2024, 12, 31), 0, 12, 12)),
        (pl.Series(range(2000, 2024)), {}, 2024, (2024, 0, 1, 1)),
    ],
)
def test_a_year_of_each_calendar(times, keys, start, expected):
    assert row(periods(times, units=["year"], **keys), "year", start) == expected


def test_a_month_is_on_the_local_clock():
    hours = pl.datetime_range(datetime(2024, 9, 1, tzinfo=PARIS), datetime(2024, 10, 2, tzinfo=PARIS), "1h", eager=True)
    end = datetime(2024, 10, 31, 23, 59, 59, 999_000, PARIS)
    assert row(periods(hours, units=["month"]), "month", datetime(2024, 10, 1, tzinfo=PARIS)) == (end, 25, 745, None)


@pytest.mark.parametrize(
    ("aggregate", "cumulative", "expected"),
    [
        ("sum", False, (sum(range(61, 66)), sum(range(61, 73)), sum(range(49, 61)))),
        ("mean", False, (63, 66.5, 54.5)),
        ("last", False, (65, 72, 60)),
        ("sum", True, (5, 12, 12)),
        ("last", True, (65, 72, 60)),
    ],
)
def test_aggregates(aggregate, cumulative, expected):
    values = np.arange(1.0, 66) + np.random.default_rng(0).normal(0, 1e-6, 65)
    table = periods(MONTHS, values, input={"cumulative": cumulative}, units=["year"], aggregate=aggregate)
    assert row(table, "year", date(2024, 1, 1))[1:] == pytest.approx(expected, abs=1e-3)


def test_bounds_and_chances_are_calibrated_where_summed_bounds_are_far_too_wide(tmp_path):
    count, months = 600, pl.date_range(date(2019, 1, 1), date(2024, 12, 1), "1mo", eager=True)
    random = np.random.default_rng(0)
    lines = random.normal(100, 1, (count, 1)) + random.normal(0, 0.1, (count, 1)) * np.arange(-65.5, 6)
    values = lines + random.normal(size=lines.shape)
    rows = pl.DataFrame({"series_id": np.arange(count)}).join(
        months.to_frame("time"), how="cross", maintain_order="left_right"
    )
    (tmp_path / "targets.csv").write_text("unit,start,target\nyear,2024,1200\n")
    keys = {"units": ["year"], "targets": str(tmp_path / "targets.csv")}
    known = rows.with_columns(value=values.ravel()).filter(pl.col("time") < date(2024, 7, 1))
    result = knotwise.fit(known, preset="textbook", model={"knots": 0}, periods=keys, forecast={"horizon": 6})
    year, truth = result.periods.filter(start_time=date(2024, 1, 1)), values[:, -12:].sum(axis=1)
    covered = ((year["total_lower"].to_numpy() <= truth) & (truth <= year["total_upper"].to_numpy())).mean()
    assert covered == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / count) ** 0.5)
    assert (year["total_upper"] - year["total_lower"]).sum() < 0.55 * (
        result.forecasts["upper"] - result.forecasts["lower"]
    ).sum()
    chance = year["p_target"].to_numpy()
    for half in ((chance > 0.05) & (chance < 0.5), (chance >= 0.5) & (chance < 0.95)):
        assert (truth[half] >= 1200).mean() == pytest.approx(chance[half].mean(), abs=3 * (0.2 / half.sum()) ** 0.5)


@pytest.mark.parametrize("cumulative", [False, True])
def test_they_follow_the_reconciled_forecasts_and_add_up_past_the_horizon(cumulative):
    rows = shops().with_columns(pl.col("value").cum_sum().over("region", "item")) if cumulative else shops()
    result = fit(rows, input={"cumulative": cumulative}, periods={"units": ["month", "year"]}, forecast={"horizon": 2})
    assert gaps(result.periods, "total", ("unit", "start_time"))["gap"].abs().max() < 1e-7
    assert result.forecasts["horizon"].max() == 2
    june, july = (result.forecasts.filter(horizon=horizon)["mean"].to_numpy() for horizon in (1, 2))
    assert result.periods.filter(unit="month", start_time=date(2024, 7, 1))["total"].to_numpy() == pytest.approx(
        july - cumulative * june
    )


@pytest.mark.usefixtures("no_workers")
def test_the_most_specific_target_counts_and_a_new_one_refits_nothing(tmp_path):
    given = sections(periods={"units": ["quarter"], "targets": str(tmp_path / "targets.csv")})
    lines = [
        "region,item,unit,start,target",
        "r0,i0,Quarter,2024-Q2,1e9",
        "r0,,quarter,2024-04-01,5",
        ",,quarter,2024-01-01,1e9",
    ]
    (tmp_path / "targets.csv").write_text("\n".join(lines))
    table = run_job(job(tmp_path, [shops()], **given)).run.scan("periods").drop_nulls("target").collect()
    now = table.filter(start_time=date(2024, 4, 1))
    assert now.select("item", "target", "p_target").rows() == [
        (ALL, 5, 1),
        ("i0", 1e9, 0.001),
        ("i1", 5, 1),
        ("i2", 5, 1),
    ]
    assert table.filter(start_time=date(2024, 1, 1))["p_target"].to_list() == [0] * 16

    middle = now.filter(item=ALL)["total"].item()
    (tmp_path / "targets.csv").write_text(f"{lines[0]}\nr0,(all),quarter,2024-04-01,{middle}\nr9,,year,2024,1")
    summary = run_job(job(tmp_path, **given))
    assert summary.run.manifest["series"]["fitted"] == 0
    assert summary.run.scan("periods").drop_nulls("target").collect()["p_target"].item() == pytest.approx(0.5, abs=0.08)
    assert "Row 3 of" in str(summary) and "The targets for a year are not used" in str(summary)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("day,2024-01-01,5", "has the unit 'day'"),
        ("quarter,2024-02-01,5", "that quarter starts on 2024-01-01"),
        ("quarter,2024-04-01,6", "another target"),
        ("quarter,2024-07-01,lots", "lots"),
        ("quarter,soon,5", "soon"),
    ],
)
def test_a_bad_target_names_its_row(tmp_path, line, cause):
    (tmp_path / "targets.csv").write_text(f"unit,start,target\nquarter,2024-04-01,5\n{line}\n")
    with pytest.raises(InputError, match=f"Row 3 of .*{cause}"):
        periods(MONTHS, units=["quarter"], targets=str(tmp_path / "targets.csv"))


@pytest.mark.parametrize(
    ("times", "keys", "cause"),
    [
        (MONTHS, {"units": ["week"]}, r"shorter than the series' step \(1mo\)"),
        (pl.Series(range(2000, 2024)), {"units": ["quarter"]}, "shorter than"),
        (pl.Series(range(40)), {"units": ["year"]}, "plain numbers"),
        (MONTHS, {"targets": "targets.csv"}, "needs periods"),
    ],
)
def test_periods_that_do_not_suit_the_data_are_refused(times, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        periods(times, **keys)


def test_one_coarse_series_stops_no_others():
    rows = shops().remove(one("r0", "i0") & (pl.col("time").dt.month() % 3 != 1))
    result = fit(rows, input={"totals": []}, periods={"units": ["month", "year"]})
    assert set(result.periods.filter(one("r0", "i0"))["unit"]) == {"year"}
    assert "no periods of a month" in result.series["message"][0]
