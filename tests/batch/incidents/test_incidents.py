import numpy as np
import polars as pl
import pytest

from knotwise.batch.incidents.scan import Alerts, Partition, find_events
from tests.batch.shops import ALL, MONTHS, fit, one, shops
from tests.batch.stand_in import series

pytestmark = pytest.mark.usefixtures("no_workers")

GROUPED = {"attributes": ["line"], "totals": [["line"], []]}


def events(rows, count=400, size=20):
    """From daily alerts as a series, a time and a percent, in a panel with groups of this size."""
    numbers, times, percents = np.array(rows).T
    ones, groups = np.ones(len(rows)), numbers.astype(int) // size
    partitions = [Partition(0 * groups, np.array([count])), Partition(groups, np.full(count // size, size))]
    return find_events(Alerts(times, 0 * ones, ones, 91 * ones, percents), partitions)


def by_chance(random, count=400, share=0.1):
    return [(i, random.integers(91), random.exponential(10)) for i in range(count) if random.random() < share]


@pytest.mark.parametrize(("count", "share"), [(40, 0.2), (400, 0.1), (20_000, 0.1)])
def test_independent_alerts_are_seldom_joined(count, share):
    found = [
        events(by_chance(np.random.default_rng(seed), count, share), count) for seed in range(40_000 // count // 10 + 1)
    ]
    assert sum(len(set(each)) for each in found) >= 0.95 * sum(map(len, found))


@pytest.mark.parametrize("other_time", [70, 60])
def test_falls_in_two_groups_are_two_events_among_chance_alerts(other_time):
    for seed in range(10):
        random = np.random.default_rng(seed)
        first, second = (
            [(i, 70 + random.integers(2), 40) for i in range(4)],
            [(i, other_time, 40) for i in range(20, 32)],
        )
        found = events(first + second + by_chance(random))
        assert len(set(found[:4])) == len(set(found[4:16])) == 1 and found[0] != found[4]


def test_what_strikes_most_groups_is_one_event_however_unevenly():
    random = np.random.default_rng(0)
    struck = [(i, 80 + random.integers(3), 50) for i in range(10_000) if random.random() < 0.2 + i // 1000 * 0.08]
    assert len(set(events(struck, 10_000, 1000))) == 1


def stations(bends, length=24, count=16):
    """Four lines of four stations. The stand-in gives those that bend an alert, and so their totals."""
    made = [series(f"s{i:02d}", length, *bends.get(i, (None, 1))) for i in range(count)]
    return [frame.with_columns(pl.col("value") + 100, line=pl.lit("abcd"[i // 4])) for i, frame in enumerate(made)]


def read(summary, name="incidents"):
    return summary.run.scan(name).collect()


def test_members_and_their_totals_are_one_row_that_leads_the_summary(run):
    summary = run(stations(dict.fromkeys((4, 5, 6), (2019, -2)) | {12: (2014, 1)}), input=GROUPED)
    incidents, alerts = read(summary), read(summary, "alerts")
    assert incidents.select("group", "time", "kind", "direction", "n_series", "is_new", "muted").rows() == [
        ("line=b", 2019, "bend", "down", 3, True, False),
        ("series_id=s12", 2014, "bend", "up", 1, True, False),
    ]
    own = alerts.filter(incident_id=incidents["incident_id"][0])
    assert sorted(own["series_id"]) == ["(all)", "(all)", "s04", "s05", "s06"]
    assert incidents["impact"][0] == pytest.approx(own.filter(pl.col("series_id") != "(all)")["impact"].sum())
    assert str(summary).splitlines()[2:4] == [
        "Incidents: 2, of which 2 new",
        f"  line b: {incidents['message'][0]} (new)",
    ]


def test_a_stop_joins_the_falls_beside_it(run):
    panel = stations(dict.fromkeys((4, 5, 6), (2018, -2)))
    panel[7] = panel[7].filter(pl.col("time") < 2018)
    [incident] = read(run(panel, input={"attributes": ["line"]})).iter_rows(named=True)
    assert (incident["group"], incident["n_series"]) == ("line=b", 4)
    assert incident["message"].startswith("4 series turned down in 2018, and 1 of them stopped: now ")


def test_a_total_that_waited_for_members_joins_their_stop():
    rows = shops(noise=0.01).remove((pl.col("region") == "r0") & (pl.col("time") > MONTHS[-8]))
    alerts = fit(rows, preset="auto").alerts.filter(pl.col("time") > MONTHS[-8], direction="down")
    assert len(alerts.filter(one(ALL, ALL))) == alerts["incident_id"].n_unique() == 1


def test_an_id_lasts_while_alerts_join_and_leave_and_is_new_once(run):
    nights = [((4,), 2), ((4, 5, 6), 2), ((5, 6, 7), 2)]
    found = [read(run(stations(dict.fromkeys(struck, (2019, -size))), input=GROUPED)) for struck, size in nights]
    assert [each.select("n_series", "is_new").rows() for each in found] == [[(1, True)], [(3, False)], [(3, False)]]
    assert pl.concat(found)["incident_id"].n_unique() == 1


def test_totals_that_no_member_explains_are_one_incident_under_the_narrowest(run):
    [incident] = read(run(stations(dict.fromkeys(range(4), (2019, -0.3))), input=GROUPED)).iter_rows(named=True)
    assert (incident["group"], incident["n_series"], incident["impact"]) == ("line=a", 0, pytest.approx(-4.8, abs=0.1))


def test_value_columns_are_never_added_together(run):
    panel = [frame.with_columns(other=pl.col("value") * 3) for frame in stations(dict.fromkeys((4, 5, 6), (2019, -2)))]
    incidents = read(run(panel, input=GROUPED | {"value": ["value", "other"]}))
    assert incidents.select("group", "n_series").rows() == [("metric=other, line=b", 3), ("metric=value, line=b", 3)]


@pytest.mark.parametrize(("muted", "expected"), [("b", True), ("a", False)])
def test_it_is_muted_and_unannounced_when_all_its_alerts_are(run, tmp_path, muted, expected):
    (tmp_path / "mute.csv").write_text(f"line,start\n{muted},2018\n")
    panel = stations(dict.fromkeys((4, 5, 6), (2019, -2)))
    summary = run(panel, input={"attributes": ["line"]}, alerts={"mute": str(tmp_path / "mute.csv")})
    assert read(summary)["muted"].to_list() == [expected]
    assert ("line b" in str(summary)) != expected
