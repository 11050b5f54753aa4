from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from knotwise.batch import plan
from knotwise.batch.hierarchy import drivers, reconciliation
from knotwise.inputs.source import open_source
from knotwise.jobs.in_memory import fit_source
from knotwise.jobs.run import run_job
from tests.batch.shops import ALL, MONTHS, fit, gaps, message_of, one, sections, shops
from tests.batch.stand_in import job, tables_of

QUANTILES = ["lower", "lower_80", "forecast", "upper_80", "upper"]


def test_means_add_up_across_crossed_groupings_and_the_quantiles_follow():
    own, summed = (fit(shops(), forecast={"reconcile": flag}).forecasts for flag in (False, True))
    assert gaps(own)["gap"].abs().max() > 5
    assert len(gaps(summed)) == 7 * 12 and gaps(summed)["gap"].abs().max() < 1e-8
    shift = (summed["mean"] - own["mean"]).to_numpy()
    assert (summed["upper"] - own["upper"]).to_numpy() == pytest.approx(shift)
    assert np.median((summed["forecast"] - own["forecast"]).to_numpy() / shift) == pytest.approx(1, abs=0.01)
    assert (np.diff(summed.select(QUANTILES).to_numpy()) > 0).all()


def test_counts_stay_whole_and_nothing_is_negative():
    random = np.random.default_rng(0)
    rows = shops().with_columns(value=random.poisson(np.repeat([0.2, 1, 9] * 3, len(MONTHS))))
    forecasts = fit(rows, preset="auto").forecasts
    quantiles = forecasts.filter(pl.col("item") == "i0", pl.col("region") != ALL).select(QUANTILES).to_numpy()
    assert (quantiles == quantiles.round()).all() and (quantiles[:, 0] == 0).all()
    assert forecasts["mean"].min() >= 0 and gaps(forecasts)["gap"].abs().max() < 1e-8


def test_a_bound_that_holds_the_total_holds_its_members_back():
    rows = shops().with_columns(value=pl.col("value") / 100 + pl.col("time").rank("dense") / 5)
    top = rows.group_by("time").agg(pl.col("value").sum())["value"].max() + 2
    result = fit(rows, model={"bounds": [0, top]})
    assert result.forecasts["upper"].max() <= top and result.forecasts["mean"].max() > top - 1
    assert gaps(result.forecasts)["gap"].abs().max() < 1e-6


def test_members_that_begin_late_end_early_or_stop_add_up():
    rows = shops().remove(one("r0", "i0") & (pl.col("time") < MONTHS[40]))
    rows = rows.remove(
        one("r1", "i1") & (pl.col("time") > MONTHS[30]) | one("r2", "i2") & (pl.col("time") > MONTHS[-7])
    )
    own, result = fit(rows, forecast={"reconcile": False}), fit(rows)
    assert gaps(result.forecasts)["gap"].abs().max() < 1e-8
    assert result.forecasts.filter(one("r1", "i1"))["mean"].equals(own.forecasts.filter(one("r1", "i1"))["mean"])
    assert not result.forecasts.filter(one("r2", "i2")).select("mean", *QUANTILES).to_numpy().any()
    assert "has ended" in message_of(result, "r2", "i2")


@pytest.mark.parametrize(("kept", "count"), [(slice(-2, None), 12), (slice(0, -1), 1)])
def test_a_member_without_a_forecast_is_allowed_for_and_its_totals_say_so(kept, count):
    rows = shops().with_columns(value=pl.when(one("r0", "i0")).then(20 + pl.col("value") / 1e3).otherwise("value"))
    result = fit(rows.remove(one("r0", "i0") & ~pl.col("time").is_in(MONTHS[kept].implode())))
    found = gaps(result.forecasts).filter(pl.col("gap").abs() > 1e-8)
    assert set(found.select("region", "item").rows()) == {(ALL, ALL), ("r0", ALL), (ALL, "i0")}
    assert len(found) == 3 * count and found.group_by("time").agg(pl.col("gap").std())["gap"].max() < 1e-8
    assert found["gap"].min() > 0 or count == 12
    assert f"{count} of its forecasts are not the sum" in message_of(result, "r0", ALL)
    assert "sum" not in message_of(result, "r1", ALL)


def test_an_intermittent_member_is_not_taken_to_have_ended():
    rare = one("r0", "i0") & (pl.col("time").rank("dense") % 6 != 0)
    result = fit(shops().remove(rare), input={"frequency": "1mo"})
    assert "has ended" not in message_of(result, "r0", "i0")


def test_running_totals_add_up_with_what_a_closed_member_left():
    rows = shops().with_columns(pl.col("value").cum_sum().over("region", "item"))
    rows = rows.remove(one("r0", "i0") & (pl.col("time") > MONTHS[30]))
    result = fit(rows, input={"cumulative": True})
    left = rows.filter(one("r0", "i0"))["value"][-1]
    assert gaps(result.forecasts)["gap"].round(5).unique().sort().to_list() == pytest.approx([0, left])
    assert "not the sum" in message_of(result, ALL, ALL)


def test_irregular_totals_say_why_they_are_left_alone():
    days = np.random.default_rng(0).integers(1, 40, len(MONTHS)).cumsum().tolist()
    rows = shops().with_columns(time=pl.Series([date(2020, 1, 1) + timedelta(day) for day in days] * 9))
    assert "irregular" in message_of(fit(rows), ALL, ALL).rpartition(";")[2]


@pytest.mark.usefixtures("no_workers")
def test_chunks_passes_reuse_and_unwritten_tables_change_no_number(tmp_path, monkeypatch):
    rows, given = shops(), sections(periods={"units": ["quarter"]})
    rows = rows.remove(one("r2", "i2") & (pl.col("time") > MONTHS[-7]))
    settings = job(tmp_path, [rows], **given)
    whole = tables_of(fit_source(open_source(settings.input), settings))
    assert all(whole[name] for name in ("forecasts", "drivers", "periods"))

    monkeypatch.setattr(plan, "QUICK_CHUNK", (200, 200))
    monkeypatch.setattr(reconciliation, "ROWS_AT_ONCE", 40)
    monkeypatch.setattr(drivers, "PAIRS_AT_ONCE", 20)
    run_job(job(tmp_path, [rows.with_columns(pl.col("value") * (1 + one("r0", "i0")))], **given))
    again = run_job(job(tmp_path, [rows], **given)).run
    assert again.manifest["series"]["fitted"] == 4 and len(again.manifest["files"]["drivers"]) > 1
    assert tables_of(again) == whole

    few = run_job(job(tmp_path, out="few", output={"tables": ["drivers", "periods"]}, **given)).run
    assert tables_of(few) == {name: whole[name] for name in ("series", "drivers", "periods")}
    assert {path.name for path in few.folder.local.iterdir() if path.is_dir()} == {"series", "drivers", "periods"}


def test_a_total_that_has_yet_to_learn_of_a_closure_does_not_raise_the_other_members():
    rows = shops(2, 7, 7, noise=0.08).with_columns(pl.col("value") * (1 + 3 * one("r1", "i1")))
    rows = rows.remove(one("r1", "i1") & (pl.col("time") > MONTHS[-5]))
    own, summed = (fit(rows, preset="auto", forecast={"reconcile": flag}).forecasts for flag in (False, True))
    others = pl.all_horizontal(pl.col("region", "item") != ALL) & ~one("r1", "i1")
    assert summed.filter(others)["mean"].sum() == pytest.approx(own.filter(others)["mean"].sum(), rel=0.015)
