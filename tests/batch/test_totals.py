import numpy as np
import polars as pl
import pytest

from knotwise.batch import external_sort, totals
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.formats import table
from tests.inputs.frames import Given, daily, day

pytestmark = pytest.mark.usefixtures("no_workers")


def stores(count=6, length=12):
    random = np.random.default_rng(0)
    return pl.concat(
        daily(random.integers(90, 110, length), name=store).with_columns(
            region=pl.lit("ns"[store % 2]), kind=pl.lit("big" if store < 5 else "small"), people=store + 1.0
        )
        for store in range(count)
    )


def sums(frame, column="value"):
    return frame.group_by("time").agg(pl.col(column).sum()).sort("time")[column].to_list()


def test_totals_over_ids_are_plain_sums_for_each_value_column():
    frame = stores().with_columns(other=-pl.col("value") / 4)
    read = Given(frame, id=["region", "series_id"], value=["value", "other"], totals=[["region"], []])
    assert len(read.series) == 2 * (6 + 2 + 1) and not any(read.messages.values())
    assert read.series["n / (all) / other"].values.tolist() == sums(frame.filter(region="n"), "other")
    assert read.series["(all) / (all) / value"].values.tolist() == sums(frame)
    alone = Given(frame, id=["region", "series_id"], value=["value", "other"])
    assert alone.digests.items() <= read.digests.items()


def test_an_attribute_that_is_grouped_by_becomes_an_id(run):
    published = run([stores()], input={"attributes": ["region", "kind"], "totals": [["region"], []]}).run
    series = published.scan("series").collect()
    assert series.columns[1:3] == ["series_id", "region"] and series.columns[-1] == "kind_attribute"
    assert series.select("series_id", "region", "kind_attribute").rows()[:4] == [
        ("(all)", "(all)", None), ("(all)", "n", "big"), ("(all)", "s", None), ("0", "n", "big"),
    ]  # fmt: skip
    fitted = published.scan("fitted").filter(series_id="(all)", region="s").collect()
    assert fitted["value"].to_list() == sums(stores().filter(region="s"))


def test_small_batches_on_disk_give_the_same_totals(tmp_path, run, monkeypatch):
    keys = {"attributes": ["region"], "totals": [["region"], []], "exposure": "people"}
    panel = [stores(30).sample(fraction=0.97, shuffle=True, seed=0)]
    run(panel, input=keys)
    monkeypatch.setattr(table, "BATCH_CELLS", 50)
    monkeypatch.setattr(external_sort, "MEMORY_BYTES", 0)
    monkeypatch.setattr(totals, "ROWS_AT_ONCE", 20)
    assert run(input=keys).run.manifest["series"] == {"total": 33, "fitted": 0, "reused": 33}


@pytest.mark.parametrize("step", [5, 11], ids=["gap", "late"])
def test_a_missing_member_makes_no_dip(step):
    def without(count):
        frame = stores(count).with_columns(value=100.0).with_row_index().filter(pl.col("index") != step)
        return Given(frame, totals=[[]], exposure="people", horizon=0)

    many, few = without(20), without(3)
    assert (many.first.values.tolist(), many.first.exposure.tolist()) == ([2000] * 12, [210] * 12)
    assert many.message == "at 1 time(s), the last values of missing members stand in for them"
    assert few.first.values.tolist() == [300] * 11 and "1 time(s) were left out" in few.message


def test_members_open_and_close():
    frame = pl.concat([daily([1] * 14), daily([10] * 5, range(2, 7), name="b")])
    assert Given(frame, totals=[[]], absent="zero").first.values.tolist() == [1, 1, *[11] * 5, *[1] * 7]
    assert Given(frame, totals=[[]]).first.positions.tolist() == [*range(1, 8), *range(11, 15)]


def test_members_are_cleaned_before_they_are_summed():
    frame = pl.concat([daily([1, 2, 9, 3], [0, 1, 1, 2]), daily([10, 20, 30], name="b")])
    assert Given(frame, totals=[[]], duplicates="last").first.values.tolist() == [11, 29, 33]


@pytest.mark.parametrize("step", [0, 5, 11], ids=["first", "middle", "last"])
@pytest.mark.parametrize("absent", ["missing", "zero"])
def test_a_duplicate_row_costs_a_total_at_most_its_own_time(step, absent):
    def with_a_copy(frame):
        return Given(pl.concat([frame, frame[step]]), totals=[[]], absent=absent)

    many, few = with_a_copy(stores(20)), with_a_copy(stores(3))
    assert (many.statuses["0"], many.first.values.tolist()) == ("invalid", sums(stores(20)))
    assert many.message == "at 1 time(s), members have duplicates, whose mean stands in for them"
    assert few.first.values.tolist() == [total for time, total in enumerate(sums(stores(3))) if time != step]


def test_a_total_that_lacks_a_whole_member_names_it():
    frame = stores().with_row_index().with_columns(people=pl.when(pl.col("index") != 3).then("people"))
    read = Given(frame, attributes=["region"], totals=[["region"], []], exposure="people")
    assert [name for name, status in read.statuses.items() if status] == ["0 / n"]
    assert read.message.startswith("the total lacks 1 unusable series, such as '0'")
    twice = Given(pl.concat([stores(), stores()]), totals=[[]])
    assert twice.statuses["(all)"] == "invalid" and "set input.duplicates" in twice.message


def test_members_on_different_days_need_a_frequency():
    frame = pl.concat(daily([5] * 20, range(start, 140, 7), name=str(start)) for start in (0, 3))
    read = Given(frame, totals=[[]])
    assert read.statuses == {"(all)": "invalid", "0": None, "3": None} and "set input.frequency" in read.message
    weekly = Given(frame, totals=[[]], frequency="1w", duplicates="sum")
    assert (weekly.first.values.tolist(), weekly.panel.times[0].as_py()) == ([10] * 20, day(0))
    alike = Given(frame.with_columns(time=frame["time"][20:].append(frame["time"][20:])), totals=[[]], frequency="1w")
    assert (alike.first.values.tolist(), alike.panel.times[0].as_py()) == ([10] * 20, day(3))


def test_running_totals_keep_what_a_closed_member_added():
    frame = pl.concat([daily(range(0, 1200, 100)), daily([1, 2, 3], name="b")])
    total = Given(frame, totals=[[]], cumulative=True).first
    assert (total.values.tolist(), total.last_total) == ([101, 101, *[100] * 9], 1103)


def test_further_columns_are_summed_averaged_or_shared():
    price, deal = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5.0]), list("aabaaabab")
    frame = pl.concat(
        daily([*range(8), None], name=name, price=price * size, deal=deal, n=np.arange(1.0, 10) * size).with_columns(
            se=size, land=pl.lit("NZ")
        )
        for name, size in (("a", 3), ("b", 4))
    )
    keys = {"exposure": "n", "standard_error": "se", "weight": "se", "regressors": ["price", "deal"], "country": "land"}
    read = Given(frame, totals=[[]], horizon=1, **keys)
    assert read.terms == {"price": (3.5 * price).tolist(), "deal=b": [each == "b" for each in deal]}
    assert (read.first.exposure.tolist(), read.first.standard_errors.tolist()) == ([*range(7, 70, 7)], [5] * 8)
    assert "Waitangi Day" in dict(read.first.holidays) and read.message == ""


def test_unfinished_steps_are_the_future_of_a_total_too():
    frame = pl.concat([daily([1] * 9, n=range(1, 10)), daily([2] * 8 + [None], name="b", n=range(1, 10))])
    read = Given(frame, totals=[[]], exposure="n", unfinished=2, horizon=2)
    assert (read.first.values.tolist(), read.first.exposure.tolist()) == ([3] * 7, [*range(2, 20, 2)])
    assert (read.message, read.panel.n_dropped.tolist()) == ("", [0, 0, 0])


def test_what_cannot_be_totalled_is_refused():
    with pytest.raises(ConfigError, match=r'groups by "region"; add it to input.id or input.attributes'):
        Given(stores(), totals=[["region"]])
    with pytest.raises(ConfigError, match="adds up nothing"):
        Given(stores(), totals=[["series_id"]])
    with pytest.raises(InputError, match="counted twice"):
        Given(daily(range(5), name="(all)"), totals=[[]])
