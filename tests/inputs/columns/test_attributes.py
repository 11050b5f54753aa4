import polars as pl
import pytest

from tests.batch.stand_in import series
from tests.inputs.frames import Given

pytestmark = pytest.mark.usefixtures("no_workers")


def panel(region="north"):
    return [
        series("a", bend_at=2018).with_columns(region=pl.lit(region), floor=pl.when(pl.col("time") > 2003).then(2)),
        series("b").with_columns(
            region=pl.when(pl.col("time") > 2010).then(pl.lit("x")).otherwise(pl.lit("y")), floor=7
        ),
    ]


def test_they_follow_the_declared_columns_and_one_that_varies_is_noted(run):
    published = run(panel(), input={"attributes": ["region", "floor", "series_id"]}).run
    table, alerts = (published.scan(name).collect() for name in ("series", "alerts"))
    assert table.columns[-2:] == alerts.columns[-2:] == ["region", "floor"]
    assert table.select("region", "floor").rows() == [("north", 2), (None, 7)]
    assert alerts.select("series_id", "region", "floor").rows() == [("a", "north", 2)]
    assert Given(pl.concat(panel()), attributes=["region", "floor"]).messages == {
        "a": "",
        "b": 'the attribute "region" is left empty, as it varies within the series ("x", "y")',
    }


def test_a_changed_attribute_is_published_without_a_refit(run):
    run(panel(), input={"attributes": ["region"]})
    published = run(panel("south"), input={"attributes": ["floor", "region"]}).run
    assert published.manifest["series"]["reused"] == 2
    assert published.scan("series").select("floor", "region").collect().rows() == [(2, "south"), (7, None)]


def test_a_name_that_is_taken_gives_way(run):
    frames = [frame.rename({"series_id": "level", "region": "Status", "floor": "direction"}) for frame in panel()]
    published = run(frames, input={"id": "level", "attributes": ["Status", "direction"]}).run
    assert published.scan("series").collect_schema().names()[-2:] == ["Status_attribute", "direction_attribute"]
    assert any('"Status" is "Status_attribute" in the output' in note for note in published.manifest["notes"])


def test_the_wide_layout_has_attributes_and_a_country(tmp_path):
    (tmp_path / "wide.csv").write_text("series_id,land,zone,2024-01,2024-02,2024-03\na,NZ,007,1,2,3\nb,US,,4,5,6\n")
    read = Given(tmp_path / "wide.csv", layout="wide", country="land", attributes=["zone", "land"])
    assert {name: column.to_pylist() for name, column in read.panel.attributes.items()} == {
        "zone": ["007", None],
        "land": ["NZ", "US"],
    }
    assert "Waitangi Day" in dict(read.first.holidays) and "Ignored" not in read.notes


def test_an_accent_is_the_same_however_it_is_stored(tmp_path):
    names = "Süd", "Su\u0308d", "Nord"
    rows = [f"a,{t},{t * t},{names[t % 2]},{names[t % 3]}\n" for t in range(12)]
    (tmp_path / "data.csv").write_text("series_id,time,value,region,wind\n" + "".join(rows), encoding="utf-8")
    read = Given(tmp_path / "data.csv", attributes="region", regressors="wind")
    assert (read.panel.attributes["region"].to_pylist(), list(read.terms)) == (["Süd"], ["wind=Nord"])
