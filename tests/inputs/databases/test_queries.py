# ruff: noqa: F811
import subprocess
import sys
import traceback
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.inputs.databases import connections
from knotwise.inputs.formats import table
from knotwise.inputs.source import open_source
from tests.batch.stand_in import StandIn, plain_series, tables_of, wait_until
from tests.databases import PASSWORD, Client, database, free_port, postgres, server  # noqa: F401

START = datetime(2024, 3, 30, 20)
IDS = {
    "text": ["007", "é'\"", "a b"],
    "bigint": [1, 2**53 + 1, -3],
    "numeric(18, 0)": [Decimal(1), Decimal(2**53 + 1), Decimal(30)],
}
TIMES = {
    "date": [date(2024, month, 1) for month in range(1, 7)],
    "integer": list(range(2000, 2006)),
    "timestamp": [START + timedelta(hours=hours) for hours in range(6)],
    "timestamptz": [START.replace(tzinfo=UTC) + timedelta(hours=hours) for hours in range(6)],
}
VALUES = {"double precision": float, "numeric(18, 3)": lambda x: Decimal(f"{x:.3f}"), "integer": round}


def create(client, rows, columns="series_id text, time integer, value double precision", name="panel"):
    def literal(cell):
        if cell is None or isinstance(cell, int | Decimal):
            return "NULL" if cell is None else str(cell)
        return f"{cell:.17e}" if isinstance(cell, float) else "'" + str(cell).replace("'", "''") + "'"

    listed = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    client(f"CREATE TABLE {name} ({columns})", f"INSERT INTO {name} VALUES {listed}")


@pytest.mark.parametrize("case", range(4))
def test_rows_are_read_as_from_parquet(read, database, tmp_path, monkeypatch, case):
    monkeypatch.setattr(table, "BATCH_CELLS", 15)
    random = np.random.default_rng(case)
    id_type, time_type, value_type = list(IDS)[case % 3], list(TIMES)[case], list(VALUES)[(case + 1) % 3]
    rows = [(key, time, VALUES[value_type](random.normal(0, 99))) for key in IDS[id_type] for time in TIMES[time_type]]
    rows = [rows[index] for index in random.permutation(len(rows))]
    rows[0] = (*rows[0][:2], None)
    create(database, rows, f"series_id {id_type}, time {time_type}, value {value_type}")
    frame = pl.DataFrame(rows, ["series_id", "time", "value"], orient="row")
    frame.cast({"series_id": pl.Decimal(18, 0)} if "numeric" in id_type else {}).write_parquet(tmp_path / "x.parquet")

    keys = {"timezone": "Europe/Berlin"} if time_type == "timestamptz" else {}
    expected, found = read(tmp_path / "x.parquet", **keys), read(database.location, table="panel", **keys)
    assert (found.entries(), found.panel.n_dropped.tolist()) == (expected.entries(), expected.panel.n_dropped.tolist())
    assert found.source.layout.ids == expected.source.layout.ids
    assert found.source.layout.time_type == expected.source.layout.time_type


def test_instants_are_in_utc_whatever_the_servers_zone(read, database):
    create(database, [(time, 1) for time in TIMES["timestamptz"]], "time timestamptz, value integer")
    assert [time.isoformat() for time in read(database.location).times] == [t.isoformat() for t in TIMES["timestamptz"]]


def test_a_job_may_read_the_database_that_it_loads(run, no_workers, database, tmp_path, monkeypatch):
    monkeypatch.setattr(StandIn, "notes", tmp_path)
    panel = plain_series(8)
    create(database, pl.concat(panel).rows())
    expected = run(panel, output={"tables": ["fitted", "forecasts"]}).run
    output = {"tables": ["fitted", "forecasts"], "database": database.location}
    found = run(input={"path": database.location, "table": "panel"}, output=output, out="other").run
    assert [tables_of(found)[name] for name in output["tables"]] == [tables_of(expected)[n] for n in output["tables"]]
    assert database("SELECT count(*) FROM fitted") == [(8 * 24,)]


def test_a_query_keeps_its_order_however_it_ends(read, database):
    create(database, [("a", time, value) for value in (2.0, 3.0, 1.0) for time in (1, 2)])
    for ending in (" -- the newest wins", "; -- the newest wins\n"):
        query = f"WITH p AS (SELECT * FROM panel) SELECT *, '%?' AS x, 1 AS x FROM p ORDER BY value{ending}"
        assert read(database.location, query=query, duplicates="last").values == [3, 3]


def test_every_pass_sees_one_snapshot(database):
    create(database, [("a", f"2024-01-{day:02d}", 1.0) for day in (1, 2)], "series_id text, time text, value real")
    source = open_source(
        InputSettings(path=database.location, query="SELECT series_id, time, random() AS value FROM panel")
    )
    database("UPDATE panel SET time = 'never'")
    first, second = (pl.concat(source.batches()) for _ in range(2))
    assert first["time"].to_list() == [date(2024, 1, 1), date(2024, 1, 2)]
    assert first.equals(second)


def test_only_the_named_columns_are_fetched(read, postgres):
    create(postgres, [("a", 1, 1.0), ("a", 2, 2.0)])
    assert read(postgres.location, query="SELECT *, 1 / (time - 1) AS broken FROM panel").values == [1, 2]


def test_further_columns_are_fetched_too(database, tmp_path):
    columns = {
        "series_id": "text",
        "time": "integer",
        "value": "real",
        "w": "real",
        "price": "numeric(5, 2)",
        "area": "text",
    }
    rows = [("a", time, 1.5, 0.5 * time, Decimal(f"{time}.25"), "north") for time in (1, 2)]
    create(database, rows, ", ".join(map(" ".join, columns.items())))
    pl.DataFrame(rows, list(columns), orient="row").write_parquet(tmp_path / "x.parquet")
    keys = {"weight": "w", "regressors": ["price"], "attributes": ["area"]}
    found, expected = (
        pl.concat(open_source(InputSettings(path=str(path), **keys)).batches())
        for path in (database.location, tmp_path / "x.parquet")
    )
    assert (found.width, found.rows()) == (6, expected.rows())


def test_the_wide_layout(read, database):
    create(database, [("a", 1, 2, None)], 'series_id text, "2020" real, "2021" real, "2022" real')
    assert read(database.location, layout="wide").entries()["a"][:3:2] == ([2020, 2021], [1, 2])


def test_the_types_of_postgres(read, postgres):
    key = "123e4567-e89b-12d3-a456-426614174000"
    postgres("CREATE TYPE size AS ENUM ('big'); CREATE DOMAIN shop AS integer; CREATE DOMAIN day AS date")
    times = ["2024-01-01", "2024-01-02", "infinity"]
    rows = [(key, "big", 7, "ab", 10**25, time, "12.50", "NaN" if time == times[0] else 2) for time in times]
    create(postgres, rows, "a uuid, b size, c shop, d char(5), e numeric, time day, price money, amount numeric")
    reading = read(postgres.location, id=list("abcde"), value=["price", "amount"])
    ids = {"a": key, "b": "big", "c": 7, "d": "ab", "e": str(10**25)}
    assert reading.panel.ids.to_pylist() == [ids | {"metric": "amount"}, ids | {"metric": "price"}]
    assert ([time.day for time in reading.times], reading.values) == ([2, 1, 2], [2, 12.5, 12.5])


def test_the_types_of_duckdb(read, tmp_path):
    (client := Client(tmp_path / "x.duckdb"))("CREATE TABLE t AS SELECT range AS time FROM range(2)")
    query = "SELECT 'b'::ENUM('a', 'b') AS a, INTERVAL 1 DAY AS b, time, sum(time + 5) AS value FROM t GROUP BY ALL"
    assert read(client.location, query=query, id=["a", "b"]).entries()["b\x1f1 day"][2] == [5, 6]


@pytest.mark.parametrize("cells", [3, 6, 100])
def test_a_column_of_sqlite_may_mix_types(read, tmp_path, monkeypatch, cells):
    monkeypatch.setattr(table, "BATCH_CELLS", cells)
    values = [None, 1, 1.234, "", "2,5", "n/a", 0.1 + 0.2]
    rows = [(7 if day % 2 else "7", f"2024-01-0{day + 1} 00:00:00", value) for day, value in enumerate(values)]
    create(client := Client(tmp_path / "x.sqlite"), rows, "series_id, time, value")
    reading = read(client.location)
    assert (reading.panel.keys, reading.values) == (["7"], [1, 1.234, 2.5, 0.1 + 0.2])
    assert reading.times[0] == date(2024, 1, 2)


def test_a_table_is_found_by_any_usual_spelling(read, database):
    create(database, [("a", 1, 1.0)], name='"My ""Sales"""')
    database('CREATE VIEW "a.b" AS SELECT series_id, time, 2 AS value FROM "My ""Sales"""')
    names = {'My "Sales"': 1, 'my "sales"': 1, '"My ""Sales"""': 1, "a.b": 2}
    if database.engine != "sqlite":
        database('CREATE SCHEMA "Raw"')
        create(database, [("a", 1, 3.0)], name='"Raw".sales')
        names |= {"raw.sales": 3, '"Raw".sales': 3}
    assert {name: read(database.location, table=name).values[0] for name in names} == names


def test_faults_name_the_cause_and_change_nothing(read, database):
    create(database, [("a", 1, 1.0)])
    database("CREATE TABLE other (x integer)")
    for keys, cause in [
        ({}, 'several tables. Set input.table to one of "other", "panel"'),
        ({"table": "panels"}, 'no table "panels".*Did you mean "panel"'),
        ({"table": "panel; DROP TABLE other"}, "no table"),
        ({"table": "panel", "value": "sales"}, 'no column "sales"'),
        ({"table": "panel", "query": "SELECT 1"}, "both set"),
        ({"query": "SELECT nothing_like_it FROM panel"}, "Cannot read input.query.*nothing_like_it"),
        ({"query": "DELETE FROM panel RETURNING *"}, "Cannot read input.query"),
        ({"query": "SELECT * FROM panel WHERE 1 = 0"}, "no rows"),
    ]:
        with pytest.raises((InputError, ConfigError), match=cause) as caught:
            read(database.location, **keys)
        assert PASSWORD not in "".join(traceback.format_exception(caught.value))
    assert database("SELECT count(*) FROM panel UNION ALL SELECT count(*) FROM other") == [(1,), (0,)]


def test_a_query_cannot_write(read, postgres):
    postgres("CREATE SEQUENCE counter")
    with pytest.raises(InputError, match="read-only"):
        read(postgres.location, query="SELECT nextval('counter') AS time, 1 AS value")


def test_a_query_that_fails_late_is_not_half_read(read, postgres):
    with pytest.raises(InputError, match="division by zero"):
        read(postgres.location, query="SELECT time, 1 / (time - 9000) AS value FROM generate_series(1, 9000) time")


def test_a_server_that_is_down_is_no_fault_of_the_config(read, postgres):
    with pytest.raises(RunError, match="refused"):
        read(f"postgresql+psycopg://owner:{PASSWORD}@127.0.0.1:{free_port()}/mart")
    with pytest.raises(InputError, match="authentication failed") as caught:
        read(postgres.location.replace(PASSWORD, f"{PASSWORD}%40"))
    assert PASSWORD not in str(caught.value)


def test_a_duckdb_file_is_waited_for(read, tmp_path, monkeypatch):
    create(client := Client(tmp_path / "x.duckdb"), [("a", 1, 1.0)])
    holding = (
        "import duckdb, sys, time; c = duckdb.connect(sys.argv[1]); open(sys.argv[2], 'w'); input(); time.sleep(.3)"
    )
    with subprocess.Popen([sys.executable, "-c", holding, client.location, tmp_path / "held"], stdin=-1) as holder:
        wait_until((tmp_path / "held").exists)
        with monkeypatch.context() as patch, pytest.raises(RunError, match="lock"):
            patch.setattr(connections, "LOCK_WAIT", 0)
            read(client.location)
        holder.stdin.write(b"\n")
        holder.stdin.flush()
        assert read(client.location).values == [1]


def test_a_file_that_is_no_whole_database(read, tmp_path):
    with pytest.raises(InputError, match="no DuckDB or SQLite file"):
        read(tmp_path / "absent.duckdb", table="panel")
    assert not list(tmp_path.iterdir())
    for name in ("x.duckdb", "x.sqlite"):
        create(Client(tmp_path / name), [("a", 1, 1.0)])
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:4096])
        with pytest.raises(InputError, match=f"Cannot read .*{name}"):
            read(tmp_path / name)


def test_drivers_are_not_imported_for_other_input():
    drivers = {"duckdb", "adbc_driver_manager", "deltalake", "pyiceberg"}
    code = f"import sys, knotwise.inputs.source, knotwise.store.database; print({drivers} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("database", ["postgres", "duckdb"], indirect=True)
@pytest.mark.parametrize(("zone", "sums"), [("Europe/Berlin", [1, 6]), ("America/New_York", [7]), (None, [3, 4])])
def test_a_query_cuts_months_in_the_zone_in_which_they_are_read(read, database, zone, sums):
    instants = ["2024-01-15 12:00:00+00", "2024-01-31 23:30:00+00", "2024-02-01 01:00:00+00"]
    create(database, list(zip(instants, (1, 2, 4), strict=True)), "ts timestamptz, n integer")
    query = "SELECT date_trunc('month', ts) AS time, sum(n) AS value FROM panel GROUP BY 1"
    reading = read(database.location, query=query, timezone=zone)
    assert (reading.values, str(reading.times[0])[:10]) == (sums, "2024-01-01")


def test_days_stay_the_servers_where_no_zone_is_given_and_no_instant_is_read(read, postgres):
    query = "SELECT timestamptz '2024-01-31 23:30:00+00'::date AS time, 1 AS value"
    assert read(postgres.location, query=query).times == [date(2024, 2, 1)]


@pytest.mark.parametrize("cells", [3, 100])
def test_long_ids_never_pass_through_floats(read, database, monkeypatch, cells):
    monkeypatch.setattr(table, "BATCH_CELLS", cells)
    ids = [Decimal(2**53), Decimal(2**53 + 1), Decimal("10.5"), Decimal(100)]
    kind = "" if database.engine == "sqlite" else "numeric(20, 1)"
    create(database, [(key, 1, 1.0) for key in ids], f"series_id {kind}, time integer, value real")
    assert sorted(map(Decimal, read(database.location).panel.keys)) == sorted(ids)


def test_a_role_needs_only_the_columns_that_are_read(read, postgres):
    create(postgres, [("a", 1, 2.0, 9)], "series_id text, time integer, value real, salary integer")
    postgres(f"CREATE ROLE clerk LOGIN PASSWORD '{PASSWORD}'; GRANT SELECT (series_id, time, value) ON panel TO clerk")
    url = postgres.location.replace("owner", "clerk")
    assert read(url).values == [2]
    with pytest.raises(InputError, match="permission denied"):
        read(url, value="salary")


def test_the_code_of_an_error_says_whose_fault_it_is(read, database):
    create(database, [("a", 1, 1.0)])
    with pytest.raises(InputError, match="timeout_count"):
        read(database.location, query="SELECT timeout_count, refused FROM panel")


@pytest.mark.parametrize(
    ("setting", "query"),
    [
        ("CONNECTION LIMIT 0", "SELECT 1 AS time, 1 AS value"),
        ("SET statement_timeout = 500", "SELECT 1 AS time, 1 AS value FROM pg_sleep(9)"),
        ("LOGIN", "SELECT 1 AS time, 1 AS value FROM pg_terminate_backend(pg_backend_pid()), pg_sleep(9)"),
    ],
    ids=["a full pool", "a timeout", "a restart"],
)
def test_a_busy_server_is_no_fault_of_the_config(read, postgres, setting, query):
    role = f"role_{postgres.location[-8:]}"
    postgres(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'; ALTER ROLE {role} {setting}")
    with pytest.raises(RunError, match="Cannot read"):
        read(postgres.location.replace("owner", role), query=query)


def test_duckdb_has_few_threads_and_more_memory_only_for_a_query_that_needs_it(read, tmp_path, monkeypatch):
    monkeypatch.setattr(connections.os, "cpu_count", lambda: 64)
    monkeypatch.setattr(connections, "DUCKDB_MEMORY", "20MB")
    (client := Client(tmp_path / "x.duckdb"))("CREATE TABLE t (x integer)")
    assert read(client.location, query="SELECT 1 AS time, current_setting('threads') AS value").values == [4]
    query = "SELECT 1 AS time, len(list(range)) AS value FROM range(5000000)"
    assert read(client.location, query=query).values == [5e6]


@pytest.mark.parametrize(
    "secret",
    [
        f"'host=127.0.0.1 password={PASSWORD} dbname=a'",
        f"'host=127.0.0.1 password = ''a {PASSWORD}'' dbname=a'",
        f"'postgresql://me:{PASSWORD}@127.0.0.1/a'",
        f"'postgresql://127.0.0.1/a?password={PASSWORD}'",
        f"'Server=127.0.0.1;PWD={{a;b {PASSWORD}}}'",
        f"(SELECT 1 FROM (SELECT 'x' AS password) WHERE password = 'it''s {PASSWORD}')",
    ],
)
def test_a_password_in_a_query_reaches_no_file(run, no_workers, tmp_path, monkeypatch, secret):
    monkeypatch.setattr(StandIn, "notes", tmp_path)
    create(client := Client(tmp_path / "x.sqlite"), plain_series(1)[0].rows())
    query = "SELECT *, {} AS link FROM panel WHERE series_id != 'a?b=c'"
    manifest = run(input={"path": client.location, "query": query.format(secret)}).run.manifest
    start, end = query.split("{}")
    assert manifest["settings"]["input"]["query"].startswith(start) and end in manifest["settings"]["input"]["query"]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
