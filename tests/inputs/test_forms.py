"""One panel, saved in many ways, is one panel."""

import gzip
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from knotwise.batch.fitting import fit_panel
from knotwise.config.settings import Settings

TEXTBOOK = Settings(preset="textbook", sampling={"draws": 20})
SPELLINGS = {
    "1y": ["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d"],
    "1mo": ["%Y%m", "%YM%m", "%b %Y", "%d.%m.%Y", "%m/%d/%Y"],
    "1w": ["%G-W%V", "%d %B %Y", "%d/%m/%Y"],
    "1d": ["%Y%m%d", "%m/%d/%Y", "%d-%b-%Y", "%Y-%m-%dT00:00:00+09:00"],
}


@st.composite
def panels(draw):
    step = draw(st.sampled_from(list(SPELLINGS)))
    times = pl.date_range(date(2001, 1, 1), date(2030, 1, 1), step, eager=True)[:20]
    numbers = st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)
    rows = []
    for key in draw(st.sets(st.sampled_from(["007", "NA", "Zürich", "a, b; c", 'x "y"', "1.50"]), min_size=1)):
        gaps = draw(st.sets(st.integers(0, 11), max_size=4))
        rows += [(key, time, draw(numbers)) for n, time in enumerate(times) if n not in gaps]
    frame = pl.DataFrame(rows, ["series_id", "time", "value"], orient="row")
    return frame.sample(fraction=1, shuffle=True, seed=draw(st.integers(0, 9))), draw(st.sampled_from(SPELLINGS[step]))


def european(frame):
    texts = [f"{value:,.2f} €".translate(str.maketrans(",.", ".,")) for value in frame["value"]]
    return frame.with_columns(value=pl.Series(texts))


def saved_forms(frame, spelling, folder):
    """Yields each form's path and settings."""
    spelled = frame.with_columns(pl.col("time").dt.strftime(spelling))

    typed = frame.with_columns(
        pl.col("series_id").cast(pl.Categorical),
        pl.col("time").cast(pl.Datetime("ns")).dt.replace_time_zone("America/New_York"),
        pl.col("value").cast(pl.String).cast(pl.Decimal(18, 2)),
    )
    typed.write_parquet(folder / "typed.parquet")
    yield folder / "typed.parquet", {}

    frame.with_columns(pl.col("time").dt.epoch("ms")).write_parquet(folder / "hive", partition_by="series_id")
    yield folder / "hive", {}

    frame.to_pandas().set_index("time").to_parquet(folder / "pandas.parquet")
    yield folder / "pandas.parquet", {}

    text = "Umsätze\r\n\r\n" + european(spelled).write_csv(separator=";", line_terminator="\r\n") + "Quelle: wir"
    (folder / "european.csv").write_bytes(text.encode("cp1252"))
    yield folder / "european.csv", {}

    parts = frame.with_columns(Y=pl.col("time").dt.year(), M=pl.col("time").dt.month(), D=pl.col("time").dt.day())
    (folder / "parts.tsv.gz").write_bytes(gzip.compress(parts.write_csv(separator="\t").encode("utf-16")))
    yield folder / "parts.tsv.gz", {"time": ["Y", "M", "D"]}

    spelled.pivot("time", index="series_id").write_csv(folder / "wide.csv", null_value="..", include_bom=True)
    yield folder / "wide.csv", {"layout": "wide"}

    with xlsxwriter.Workbook(folder / "book.xlsx") as book:
        frame.write_excel(book, position="B3")
    yield folder / "book.xlsx", {}


def tables_of(reading):
    """But for `n_dropped`: a gap is a missing value in the wide form, and no row at all in the others."""
    tables = fit_panel(reading.panel, TEXTBOOK)
    return tables | {"series": tables["series"].drop_columns("n_dropped")}


@settings(max_examples=8)
@given(panels())
def test_every_form_gives_the_same_tables(read, panel):
    frame, spelling = panel
    expected = read(frame)
    tables = tables_of(expected)
    assert set(tables["series"]["status"].to_pylist()) <= {"ok", "constant"}
    with TemporaryDirectory() as folder:
        for path, keys in saved_forms(frame, spelling, Path(folder)):
            reading = read(path, **keys)
            assert reading.entries() == expected.entries(), path.name
            assert tables_of(reading) == tables, path.name
