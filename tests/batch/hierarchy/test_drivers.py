import numpy as np
import polars as pl
import pytest

from tests.batch.shops import ALL, IDS, MONTHS, fit, one, shops


def assert_splits_add_up(result):
    figures = [
        result.growth.select(*IDS, "window", figure="change"),
        result.alerts.select(*IDS, "alert_id", figure="impact"),
    ]
    figures = pl.concat(figures, how="diagonal").filter(pl.any_horizontal(pl.col(IDS) == ALL))
    sums = result.drivers.group_by(*IDS, "alert_id", "window", "by").agg(pl.col("contribution", "share").sum())
    both = figures.join(sums, [*IDS, "alert_id", "window"], how="left", nulls_equal=True)
    assert both["contribution"].to_numpy() == pytest.approx(both["figure"].to_numpy(), rel=1e-9)
    assert both["share"].to_numpy() == pytest.approx(1)
    assert result.drivers.select(
        pl.col("contribution").is_between("contribution_lower", "contribution_upper").all()
    ).item()


def of_the_whole(result, **keys):
    return result.drivers.filter(one(ALL, ALL), **keys)


def test_a_fall_is_put_down_to_its_members_by_each_id_and_attribute_whatever_the_season():
    season = 1 + 0.3 * (pl.col("time").dt.month() * np.pi / 6).cos() * (pl.col("region") == "r0")
    is_struck = (pl.col("region") == "r1") & (pl.col("item") != "i2")
    rows = shops(noise=0.01).with_columns(kind=pl.when(item="i0").then(pl.lit("fresh")))
    lost = 0.4 * rows.filter(is_struck, time=MONTHS[-1])["value"].sum()
    rows = rows.with_columns(pl.col("value") * season * (1 - 0.4 * (is_struck & (pl.col("time") >= MONTHS[-5]))))
    result = fit(rows, preset="auto", input={"attributes": ["kind"]})
    assert_splits_add_up(result)
    [alert] = result.alerts.filter(one(ALL, ALL), time=MONTHS[-5])["alert_id"]
    assert of_the_whole(result, alert_id=alert)["by"].unique(maintain_order=True).to_list() == [*IDS, "kind_attribute"]
    first, *others = of_the_whole(result, alert_id=alert, by="region").iter_rows(named=True)
    assert (first["member"], first["contribution"]) == ("r1", pytest.approx(-lost, rel=0.1))
    assert all(abs(each["contribution"]) < 0.1 * lost for each in others)
    assert set(of_the_whole(result, by="kind_attribute")["member"]) == {"fresh", "(none)"}
    assert set(result.drivers.filter(one("r1", ALL))["by"]) == {"item", "kind_attribute"}
    total, member = (result.alerts.filter(one("r1", item), time=MONTHS[-5]) for item in (ALL, "i0"))
    own = result.drivers.filter(alert_id=total["alert_id"].item(), member="i0")
    assert own["change_pct"].item() == pytest.approx(member["impact_pct"].item())


def test_members_past_the_most_are_one_row_and_a_members_percent_is_its_own():
    result = fit(shops(items=5), drivers={"max": 2})
    assert_splits_add_up(result)
    split = result.drivers.filter(one("r0", ALL), window="1y")
    assert split["member"][2:].to_list() == ["(other)"] and abs(split["contribution"][0]) >= abs(
        split["contribution"][1]
    )
    own = result.growth.filter(one("r0", split["member"][0]), window="1y")
    assert split["change_pct"][0] == pytest.approx(own["change_pct"].item())


def test_a_launch_and_a_closure_contribute_their_whole_level():
    rows = shops(noise=0.005).remove(one("r0", "i0") & (pl.col("time") < MONTHS[-10]))
    rows = rows.remove(one("r1", "i1") & (pl.col("time") > MONTHS[-11]))
    result = fit(rows, preset="auto")
    assert_splits_add_up(result)
    for region, item, sign in (("r0", "i0", 1), ("r1", "i1", -1)):
        found = result.drivers.filter(one(region, ALL), window="1y", member=item)
        assert found["contribution"].item() == pytest.approx(
            sign * rows.filter(one(region, item))["value"][-1], rel=0.1
        )
        assert found["change_pct"].item() == (None if sign > 0 else -100)


def test_constant_unfitted_and_lone_members_still_add_up():
    rows = shops().with_columns(value=pl.when(region="r0").then(7.0).otherwise("value"))
    rows = rows.remove(
        one("r1", "i1") & (pl.col("time") < MONTHS[-2]) | (pl.col("region") == "r2") & (pl.col("item") != "i0")
    )
    result = fit(rows)
    assert of_the_whole(result, window="1y", by="region")["contribution"].sum() == pytest.approx(
        result.growth.filter(one(ALL, ALL), window="1y")["change"].item()
    )
    assert result.drivers.filter(one("r0", ALL)).select("contribution", "share").unique().rows() == [(0, None)]
    assert result.drivers.filter(one("r2", ALL)).select("by", "member", pl.col("share").round(9)).unique().rows() == [
        ("item", "i0", 1)
    ]


def test_a_members_part_of_a_rate_is_its_share_of_the_value():
    rising = 0.1 * (1 + pl.col("time").rank("dense") / 65 * (pl.col("region") == "r0"))
    noise = np.random.default_rng(0).normal(1, 0.002, 9 * len(MONTHS))
    result = fit(shops().with_columns(people=1000.0, value=1000 * rising * noise), input={"exposure": "people"})
    assert_splits_add_up(result)
    assert of_the_whole(result, window="all", by="region")["share"].to_list() == pytest.approx([1, 0, 0], abs=0.03)


def test_ids_named_like_its_columns_are_kept():
    rows = shops().rename({"region": "by", "item": "member"})
    drivers = fit(rows, input={"id": ["by", "member"], "totals": [[]]}).drivers
    assert set(drivers["by_"]) == {"by", "member"} and set(drivers["by"]) == {ALL}
