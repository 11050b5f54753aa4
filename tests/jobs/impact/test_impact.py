from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import knotwise
from knotwise.cli import main
from knotwise.jobs.impact import estimate, gathering, job

DAYS = pl.date_range(date(2024, 1, 1), date(2024, 7, 18), eager=True)
HOURS = pl.datetime_range(datetime(2024, 3, 29), datetime(2024, 3, 31, 12), "1h", time_zone="CET", eager=True)
START = 172


def shops(count=10, seed=0, shared=1.0):
    """Shape (days, shops), with a shared week and a shared wandering level."""
    random = np.random.default_rng(seed)
    common = random.normal(0, 0.02, len(DAYS)).cumsum() + 0.2 * (np.arange(len(DAYS)) % 7 == 5)
    logs = random.normal(5, 0.5, count) + shared * common[:, None] + random.normal(0, 0.02, (len(DAYS), count))
    return np.exp(logs)


def frame(table, times=DAYS):
    ids = np.arange(table.shape[1]).repeat(len(table))
    return pl.DataFrame(
        {"series_id": ids, "time": pl.concat([pl.Series(times)] * table.shape[1]), "value": table.T.ravel()}
    )


def rows(*spells):
    """Each is a name, a shop, and the numbers of its first and perhaps its last day."""
    day = DAYS[0]
    return pl.DataFrame(
        [
            (name, shop, day + timedelta(first), day + timedelta(*last) if last else None)
            for name, shop, first, *last in spells
        ],
        {"name": pl.String, "series_id": pl.Int64, "start": pl.Date, "end": pl.Date},
        orient="row",
    )


def one(found, shop="(all)", name=None):
    [row] = found.effects.filter(series_id=str(shop), **({"name": name} if name else {})).to_dicts()
    return row


def assert_near(row, name, truth):
    """Within three standard errors, or so, of an interval that is itself narrow."""
    width = row[f"{name}_upper"] - row[f"{name}_lower"]
    assert abs(row[name] - truth) < 0.75 * width < 0.5 * abs(truth)


@pytest.mark.parametrize("shape", [np.ones(28), np.linspace(0, 2, 28), np.linspace(2, 0, 28)])
def test_an_effect_that_steps_builds_up_or_fades_is_followed_through_a_shock_to_all(shape):
    table = shops()
    table[START + 3 :] *= 0.7
    without, effect = table[START:, 0].copy(), 0.2 * shape * table[START:, 0]
    table[START:, 0] += effect
    found = knotwise.impact(frame(table), rows(("sale", 0, START)))

    row, path = one(found, 0), found.paths.filter(series_id="0")
    assert_near(row, "effect", effect.mean())
    assert_near(row, "cumulative", effect.sum())
    assert_near(row, "effect_pct", 100 * effect.sum() / without.sum())
    assert (row["start_time"], row["end_time"], row["message"]) == (DAYS[START], DAYS[-1], None)
    assert row["actual"] == pytest.approx(table[START:, 0].mean())
    assert row["p_positive"] > 0.99
    assert path["value"].to_numpy() == pytest.approx(table[:, 0])
    assert path["expected"][START:].to_numpy() == pytest.approx(without, rel=0.09)
    assert path["cumulative"][START:].to_numpy() == pytest.approx((table[:, 0] - path["expected"])[START:].cum_sum())
    assert path["cumulative"][:START].is_null().all()
    assert len(found.controls) == row["n_controls"] > 2
    assert found.controls["weight"].sum() == pytest.approx(1)


def test_starts_that_differ_and_repeats_add_up_and_are_no_history_or_control():
    table = shops()
    spells = [("sale", 0, 120, 133), ("sale", 0, 140, 153), ("sale", 1, 150), ("works", 2, 100)]
    before = table.copy()
    for _, shop, first, *last in spells:
        table[first : last[0] + 1 if last else None, shop] *= 1.5
    found = knotwise.impact(frame(table), rows(*spells))

    each, pooled = [one(found, shop, "sale") for shop in (0, 1)], one(found, name="sale")
    for shop, row in enumerate(each):
        assert_near(row, "cumulative", (table - before)[:, shop].sum())
    assert each[0]["effect"] == pytest.approx(each[0]["cumulative"] / 28)
    assert pooled["cumulative"] == pytest.approx(sum(row["cumulative"] for row in each))
    assert pooled["effect"] == pytest.approx(pooled["cumulative"] / (14 + 60))
    assert_near(pooled, "effect_pct", 50)
    assert not {"0", "1", "2"} & set(found.controls["control"])
    assert found.paths.filter(series_id="(all)", name="sale")["value"].to_numpy() == pytest.approx(table[:, :2].sum(1))


def test_pooling_narrows_the_interval_only_where_the_series_err_apart():
    def narrowing(table):
        effects = knotwise.impact(frame(table), rows(*(("x", shop, 190) for shop in range(5)))).effects
        pooled, *each = effects["cumulative_upper"] - effects["cumulative_lower"]
        return pooled / sum(each)

    table = shops(20)
    assert 0.4 < narrowing(table) < 0.7
    table[:, :5] *= np.exp(np.random.default_rng(1).normal(0, 0.01, (len(DAYS), 1)).cumsum(axis=0))
    assert 0.85 < narrowing(table) <= 1.01


def test_a_second_intervention_is_measured_on_top_of_one_that_goes_on():
    table = shops()
    table[60:, 0] *= 1.3
    table[START:, 0] *= 1.5
    found = knotwise.impact(frame(table), rows(("refit", 0, 60), ("sale", 0, START)))
    assert_near(one(found, 0, "sale"), "effect_pct", 50)
    assert 'overlaps "sale"' in one(found, 0, "refit")["message"]


@pytest.mark.parametrize(
    ("count", "controls", "message"), [(12, "auto", "no control helped"), (1, "auto", "no usable"), (3, "none", "")]
)
def test_without_a_control_that_helps_it_uses_its_own_past(count, controls, message):
    table = np.random.default_rng(0).poisson(200, (len(DAYS), count)).astype(float)
    table[START:, 0] += 60
    row = one(knotwise.impact(frame(table), rows(("sale", 0, START)), impact={"controls": controls}), 0)
    assert_near(row, "effect", 60)
    assert row["n_controls"] == 0
    assert message in row["message"] if message else row["message"] is None


def test_controls_that_never_helped_are_kept_if_something_befell_them_all_at_the_start():
    table = shops(20, shared=0)
    table[START:] *= 0.7
    row = one(knotwise.impact(frame(table), rows(("nothing", 0, START))))
    assert row["n_controls"] > 0
    assert abs(row["effect_pct"]) < 10


def test_controls_share_the_attributes_named_and_totals_are_none():
    panel = frame(shops()).with_columns(Region=pl.col("series_id") % 2)
    settings = {"input": {"attributes": ["Region"], "totals": [[], ["Region"]]}, "impact": {"controls": "region"}}
    found = knotwise.impact(panel, rows(("sale", 0, START)), **settings)
    assert set(found.controls["control"]) == {"2", "4", "6", "8"}
    with pytest.raises(knotwise.ConfigError, match=r'"brand".*input\.attributes'):
        knotwise.impact(panel, rows(("sale", 0, START)), impact={"controls": ["brand"]})


def test_a_regressor_and_an_event_are_expected_and_the_event_is_named(tmp_path):
    table, price = shops(), np.random.default_rng(0).choice([8.0, 9.0], len(DAYS))
    price[START:] = 8
    table[:, 0] *= 1 + 0.3 * (9 - price) + 0.5 * np.isin(np.arange(len(DAYS)), [*range(50, 60), *range(180, 190)])
    rows(("fair", 0, 50, 59), ("fair", 0, 180, 189)).write_csv(tmp_path / "events.csv")
    panel = frame(table).with_columns(price=np.tile(price, 10))
    settings = {"input": {"regressors": ["price"]}, "model": {"events": tmp_path / "events.csv"}}
    row = one(knotwise.impact(panel, rows(("nothing", 0, START)), **settings))
    assert row["n_controls"] > 0
    assert abs(row["effect_pct"]) < 5
    assert 'the event "fair"' in row["message"]


def test_gaps_late_launches_and_other_frequencies_among_many_controls(monkeypatch):
    monkeypatch.setattr(gathering, "MOST_VALUES", 180 * len(DAYS))
    table = shops(220)
    table[START:, 0] *= 1.3
    table[np.random.default_rng(1).random(table.shape) < 0.05] = np.nan
    table[:30, 1:], table[:150, 1], table[180:, 2], table[:, 3] = np.nan, np.nan, np.nan, 7
    table[np.arange(len(DAYS)) % 7 > 0, 4] = np.nan
    found = knotwise.impact(frame(table), rows(("sale", 0, START)))
    assert_near(one(found), "effect_pct", 30)
    assert not {"1", "2", "3", "4"} & set(found.controls["control"])
    assert "controls were chosen from a random" in str(found)


@pytest.mark.parametrize(
    ("times", "start", "first"),
    [
        (list(range(1950, 2010)), "2000", 50),
        ([i / 10 for i in range(60)], "5.0", 50),
        (pl.date_range(date(2015, 1, 1), date(2019, 12, 1), "1mo", eager=True), "2019-03-20", 50),
        (pl.date_range(date(2015, 1, 1), date(2019, 12, 1), "1mo", eager=True).dt.month_end(), "2019-03", 50),
        (HOURS, "2024-03-31 03:00", 50),
    ],
)
def test_the_start_is_found_on_any_calendar_with_values_of_either_sign(times, start, first):
    random = np.random.default_rng(0)
    table = random.normal(size=(60, 1)).cumsum(axis=0) + random.normal(-3, 0.2, (60, 6))
    table[first:, 0] += 4
    row = one(knotwise.impact(frame(table, times), {"name": ["law"], "start": [start], "series_id": [0]}))
    assert row["start_time"] == times[first]
    assert_near(row, "effect", 4)


def test_a_short_history_a_poor_fit_and_an_early_change_are_named():
    table = shops(14)
    table[:, 1] *= np.exp(np.random.default_rng(3).normal(0, 0.02, len(DAYS)).cumsum().cumsum() / 10)
    table[START - 4 :, 2] *= 1.3
    found = knotwise.impact(frame(table), rows(("x", 0, 6, 9), ("x", 1, START), ("x", 2, START)))
    assert "too short" in one(found, 0)["message"]
    assert "is poor" in one(found, 1)["message"]
    assert "left its course" in one(found, 2)["message"]
    assert "1 of 3 series: the history is too short" in one(found)["message"]


def test_what_cannot_be_measured_is_named_and_the_rest_goes_on(monkeypatch):
    real = estimate.from_controls
    monkeypatch.setattr(
        estimate, "from_controls", lambda history, start, _: 1 / (start - 99) and real(history, start, _)
    )
    panel = frame(shops())
    spells = ("good", 0, START), ("late", 1, 900), ("early", 2, -5), ("typo", 77, START), ("twice", 3, START)
    found = knotwise.impact(
        pl.concat([panel, panel.filter(series_id=3)[:1].with_columns(value=1.0)]), rows(*spells, ("bug", 4, 99))
    )
    assert found.effects.drop_nulls("effect")["name"].to_list() == ["good", "good"]
    causes = {
        "late": "covers none of the series' observations, which run from 2024-01-01 to 2024-07-18",
        "early": "starts no later",
        "typo": "matches no series",
        "twice": "the series is invalid",
        "bug": "ZeroDivisionError",
    }
    for name, cause in causes.items():
        assert cause in one(found, name=name)["message"]
        assert any(line.startswith(name) and cause in line for line in str(found).splitlines())
    with pytest.raises(knotwise.ConfigError, match="nothing to draw"):
        found.plot("typo")


def test_a_lone_series_and_ids_that_are_named_like_the_columns():
    values = np.random.default_rng(0).normal(100, 1, 40) + 10 * (np.arange(40) >= 34)
    [row] = knotwise.impact(values, {"name": ["law"], "start": [35]}).effects.to_dicts()
    assert_near(row, "effect", 10)

    panel = frame(shops()).rename({"series_id": "expected"})
    found = knotwise.impact(panel, rows(("x", 0, START)).rename({"series_id": "expected"}), input={"id": "expected"})
    assert found.effects["expected"].to_list() == ["(all)", "0"]
    assert found.plot("x", 0).axes[0].lines[0].get_ydata()[-1] == found.paths["expected_"][-1]


def test_the_command_replaces_its_folder_or_leaves_it_whole(tmp_path, capsys):
    frame(shops()).write_parquet(tmp_path / "panel.parquet")
    (tmp_path / "job.toml").write_text('[input]\npath = "panel.parquet"\n[impact]\ninterventions = "changes.csv"\n')
    folder = tmp_path / "outputs" / "impact"

    def command(*spells):
        rows(*spells).write_csv(tmp_path / "changes.csv")
        return main(["impact", str(tmp_path / "job.toml")]), sorted(each.name for each in folder.glob("plots/*"))

    assert command(("../$5^$ off", 0, START)) == (0, ["plot-001-5_off.png"])
    assert command(("sale", 1, START)) == (0, ["plot-001-sale.png"])
    assert "sale: " in capsys.readouterr().out
    assert command(("typo", 77, START)) == (2, ["plot-001-sale.png"])
    assert "matches no series" in capsys.readouterr().err
    assert main(["check", str(tmp_path / "job.toml")]) == 0
    assert "matches no series (impact.interventions)" in capsys.readouterr().out
    assert sorted(each.name for each in folder.parent.iterdir()) == [".knotwise", "impact"]
    assert len(list(tmp_path.rglob("*.png"))) == 2  # With the copy that is kept to publish from.

    in_memory = knotwise.impact(frame(shops()), rows(("sale", 1, START)))
    for table in ("effects", "paths", "controls"):
        assert pl.read_parquet(folder / table).drop("run_id").equals(getattr(in_memory, table).drop("run_id"))
    assert main(["impact", str(tmp_path / "panel.parquet")]) == 2
    assert "impact.interventions is not set" in capsys.readouterr().err


def test_workers_give_the_same_numbers(monkeypatch):
    arguments = frame(shops()), rows(("sale", 0, START), ("sale", 1, 150))
    alone = knotwise.impact(*arguments).effects.drop("run_id")
    monkeypatch.setattr(job, "TASKS_IN_PROCESS", 0)
    assert knotwise.impact(*arguments, run={"workers": 2}).effects.drop("run_id").equals(alone)


@pytest.mark.parametrize(
    ("unit", "start", "least", "most"), [("California", 1989, -23, -13), ("West Germany", 1990, -2100, -1100)]
)
def test_published_studies(reference_data, unit, start, least, most):
    panel = pl.read_parquet(reference_data / "grouped" / "interventions.parquet")
    settings = {"input": {"id": ["study", "unit"]}, "impact": {"controls": "study"}}
    found = knotwise.impact(panel, {"name": ["law"], "start": [start], "unit": [unit]}, **settings)
    assert least < found.effects["effect"][0] < most
