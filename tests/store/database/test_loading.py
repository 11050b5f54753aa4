# ruff: noqa: F811
import logging
import signal
import sys
import traceback
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from knotwise.cli import main
from knotwise.config.output import OutputSettings
from knotwise.exceptions import ConfigError, RunError
from knotwise.inputs.databases import connections
from knotwise.store.database import check_database, load_run, loading
from knotwise.store.run import open_run
from tests.batch.stand_in import job, noted, plain_series, series, start
from tests.databases import PASSWORD, Client, database, free_port, postgres, server  # noqa: F401

pytestmark = pytest.mark.usefixtures("no_workers")

FEW = ["fitted", "forecasts"]
RUNS = "SELECT run_id FROM series UNION SELECT run_id FROM fitted UNION SELECT run_id FROM forecasts"
with_schemas = pytest.mark.parametrize("database", ["postgres", "duckdb"], indirect=True)


@pytest.fixture
def load(run):
    """Runs a job into a database, and gives the run's id as `RUNS` would."""

    def load(client, panel=None, ids="series_id", **output):
        output = {"database": client.location, "tables": FEW} | output
        return [(run(panel, output=output, input={"id": ids}).run.manifest["run_id"],)]

    return load


def numbered(count):
    return [frame.with_columns(series_id=pl.lit(number)) for number, frame in enumerate(plain_series(count))]


def dated(panel, first=date(2024, 3, 20), step=timedelta(days=1)):
    return [frame.with_columns(time=pl.Series([first + i * step for i in range(len(frame))])) for frame in panel]


def test_every_table_holds_what_the_parquet_does(run, database):
    run(plain_series(3), output={"database": database.location})
    stored = run([*plain_series(9), series("tiny", length=2)], output={"database": database.location}).run
    assert {"fitted", "shocks", "shared_changes"} <= set(stored.tables)
    for name in stored.tables:
        expected = stored.scan(name).collect()
        database(f"SELECT * FROM {name} LIMIT 0")
        assert database.columns == expected.columns
        expected = expected.drop(pl.selectors.datetime())
        rows = database(f"SELECT {', '.join(map(connections.quoted, expected.columns))} FROM {name}")
        assert pl.DataFrame(rows, expected.schema, orient="row").sort(pl.all()).equals(expected.sort(pl.all()))


@pytest.mark.parametrize(
    ("first", "zone", "text"),
    [
        (date(2024, 3, 20), None, "2024-03-20"),
        (datetime(2024, 3, 20, 7, 30), None, "2024-03-20 07:30:00"),
        (datetime(2024, 3, 20, 7, 30, tzinfo=UTC), "Europe/Berlin", "2024-03-20 07:30:00+00:00"),
    ],
)
def test_times_keep_their_meaning(load, database, first, zone, text):
    panel = dated(plain_series(1), first)
    load(database, [panel[0].with_columns(pl.col("time").dt.convert_time_zone(zone))] if zone else panel)
    kind = "timestamptz" if zone else "timestamp"
    literal = f"'{text}'" if database.engine == "sqlite" else f"{kind} '{text}'"
    assert database(f"SELECT min(time) = {literal} FROM fitted") == [(True,)]


def test_views_and_indexes_survive_whatever_becomes_of_the_columns(load, database):
    load(
        database, [frame.with_columns(shop=pl.lit("a"), till=1) for frame in numbered(2)], ["series_id", "shop", "till"]
    )
    database(
        "CREATE VIEW ends AS SELECT series_id, shop, max(time) AS latest FROM fitted GROUP BY 1, 2",
        "CREATE VIEW brief AS SELECT series_id, shop, latest FROM ends",
        "CREATE VIEW everything AS SELECT * FROM forecasts",
        "CREATE INDEX by_series ON fitted (series_id)",
    )
    load(database, ids=["series_id", "shop", "till"])
    assert database("SELECT * FROM brief ORDER BY 1") == [(0, "a", 2023), (1, "a", 2023)]

    # Ids become text and years dates; two columns go, and one comes.
    run_id = load(database, dated([series("x").with_columns(area=pl.lit("n"))]), ["series_id", "area"])
    assert [tuple(map(str, row)) for row in database("SELECT * FROM brief")] == [("x", "None", "2024-04-12")]
    assert database("SELECT DISTINCT run_id FROM everything") == run_id
    database("DROP INDEX by_series", "SELECT * FROM fitted")
    assert {"area", "shop", "till"} & set(database.columns) == {"area", "shop"}
    assert load(database, ids=["series_id", "area"]) == database(RUNS)


def test_a_view_that_is_made_again_keeps_its_rights(load, postgres):
    load(postgres, numbered(2))
    postgres(
        "CREATE ROLE analyst; CREATE ROLE reader; CREATE ROLE outsider; GRANT SELECT ON series TO analyst",
        """CREATE VIEW "Our 100%" WITH (security_barrier) AS SELECT series_id, status FROM series""",
        'ALTER VIEW "Our 100%" OWNER TO analyst; GRANT SELECT ON "Our 100%" TO reader WITH GRANT OPTION',
        """GRANT SELECT (status) ON "Our 100%" TO PUBLIC; COMMENT ON VIEW "Our 100%" IS 'Ann''s'""",
        "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO outsider",
    )
    facts = """SELECT relowner, ARRAY(SELECT unnest(relacl)::text ORDER BY 1), reloptions, obj_description(oid),
        attacl::text FROM pg_class JOIN pg_attribute ON attrelid = oid WHERE relname = 'Our 100%' ORDER BY attnum"""
    before = postgres(facts)
    load(postgres, plain_series(1))
    assert postgres(facts) == before
    assert postgres('SELECT * FROM "Our 100%"') == [("s000", "ok")]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("CREATE VIEW mine AS SELECT series_id + 1 AS next FROM fitted", "view mine does not suit"),
        ("CREATE MATERIALIZED VIEW mine AS SELECT series_id FROM fitted", "mine depends on it"),
        (
            "CREATE UNIQUE INDEX ON series (series_id);"
            "CREATE TABLE mine (id bigint REFERENCES series (series_id) ON DELETE CASCADE);"
            "INSERT INTO mine VALUES (1)",
            "would change those of mine",
        ),
    ],
)
def test_a_load_that_would_cost_the_user_something_fails(load, postgres, statement, cause):
    old = load(postgres, numbered(2))
    before = postgres(statement, "SELECT * FROM mine")
    with pytest.raises(RunError, match=cause):
        load(postgres, plain_series(1))
    assert (postgres(RUNS), postgres("SELECT * FROM mine")) == (old, before)


@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_what_knotwise_did_not_make_is_never_touched(load, database, tmp_path, kind):
    database("CREATE TABLE knots AS SELECT 7 AS mine")
    old = load(database, plain_series(2))
    database("DROP TABLE forecasts", f"CREATE {kind} Forecasts AS SELECT 8 AS mine")
    with pytest.raises(ConfigError, match='"forecasts" that knotwise did not make'):
        load(database)
    stored = open_run(tmp_path / "out")
    assert [(stored.manifest["run_id"],)] == old
    with pytest.raises(RunError, match=r'published.*"forecasts" that knotwise did not make'):
        load_run(stored, OutputSettings(database=database.location))
    assert database("SELECT mine FROM knots UNION ALL SELECT mine FROM forecasts") == [(7,), (8,)]


def test_a_table_that_is_no_longer_written_is_emptied(load, database):
    load(database, plain_series(2))
    assert load(database, tables=["fitted"]) == database(RUNS)


def test_names_and_ids_are_only_text(load, database):
    ids = ['a"; DROP TABLE series; --', "level", "50% $1 ?", "é" * 40]
    schema = None if database.engine == "sqlite" else 'Night\'s "mart".x'
    panel = [series("s").with_columns(pl.lit("it's\t\\N\0").alias(name) for name in ids)]
    for _ in range(2):
        load(database, panel, ids, schema=schema)
    table = '"Night\'s ""mart"".x".series' if schema else "series"
    (row,) = database(f"SELECT * FROM {table}")
    assert database.columns[1:4] == ids[:3]
    assert "level_" in database.columns
    assert set(row[1:5]) == {"it's\t\\N" + ("\ufffd" if database.engine == "postgres" else "\0")}


@with_schemas
def test_schemas_are_independent(load, database):
    first, second = load(database, plain_series(1), schema="night"), load(database, schema="other")
    assert (database("SELECT run_id FROM night.series"), database("SELECT run_id FROM other.series")) == (first, second)


def test_readers_neither_wait_nor_see_two_runs(load, postgres, monkeypatch):
    old, seen, batches = load(postgres, plain_series(3)), [], loading._batches

    def watched(run, table):
        yield from batches(run, table)
        seen.append(postgres("SET lock_timeout = 1000", RUNS))

    monkeypatch.setattr(loading, "_batches", watched)
    with postgres.connect() as slow:
        slow.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM series")
        new = load(postgres)
        assert slow.execute("SELECT run_id, count(*) FROM fitted GROUP BY 1").fetchall() == [(*old[0], 3 * 24)]
    assert (seen, postgres(RUNS)) == ([old] * 3, new)


KILL_MIDWAY = """
from knotwise.batch import execution
from knotwise.store.database import loading
execution.LocalBackend, batches = stand_in.NoWorkers, loading._batches
def fatal(run, table):
    yield from batches(run, table)
    if table == "fitted":
        os.kill(os.getpid(), signal.SIGKILL)
loading._batches = fatal
"""


def test_a_load_that_is_killed_midway_changes_nothing_and_is_made_good(load, database, tmp_path):
    old = load(database, numbered(2))
    process = start(job(tmp_path, plain_series(5), output={"database": database.location, "tables": FEW}), KILL_MIDWAY)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert (database(RUNS), database("SELECT sum(series_id), count(*) FROM fitted")) == (old, [(24, 48)])
    assert load(database) == database(RUNS)
    assert database("SELECT count(*) FROM fitted") == [(5 * 24,)]


def test_a_damaged_part_is_not_taken_for_the_end_of_its_table(load, run, database, tmp_path):
    old = load(database, plain_series(2))
    stored = run(output={"tables": FEW}).run
    (stored.folder / "fitted").write("part-00001.parquet", b"PAR1")
    stored.manifest["files"]["fitted"].append("part-00001.parquet")
    with pytest.raises(RunError, match="keeps its old tables"):
        load_run(stored, OutputSettings(database=database.location))
    assert database(RUNS) == old


def test_a_connection_that_is_cut_midway_is_reported(load, postgres, tmp_path, monkeypatch):
    old, batches = load(postgres, plain_series(3)), loading._batches

    def cut(run, table):
        if table == "forecasts":
            postgres("SELECT pg_terminate_backend(pid, 9000) FROM pg_stat_activity WHERE application_name = 'knotwise'")
        return batches(run, table)

    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"published as Parquet.*keeps its old tables"):
        patch.setattr(loading, "_batches", cut)
        load(postgres)
    assert postgres(RUNS) == old != [(open_run(tmp_path / "out").manifest["run_id"],)]
    assert load(postgres) == postgres(RUNS)


@pytest.mark.parametrize("database", ["postgres", "sqlite"], indirect=True)
def test_a_lock_that_is_never_given_up_fails_the_load(load, database, monkeypatch):
    monkeypatch.setattr(connections, "LOCK_WAIT", 0.05)
    old = load(database, plain_series(1))
    with database.connect() as other, pytest.raises(RunError, match=r"published.*lock"):
        other.execute("BEGIN")
        other.execute("UPDATE fitted SET value = 0")
        load(database)
    assert database(RUNS) == old


def test_a_duckdb_file_may_be_open_in_the_same_program(load, tmp_path):
    client = Client(tmp_path / "mart.duckdb")
    with client.connect() as notebook:
        assert load(client, plain_series(1)) == notebook.execute(RUNS).fetchall()


@pytest.mark.parametrize("fault", [None, "down", "user", "in the query"])
def test_no_password_is_shown(run, postgres, tmp_path, caplog, fault):
    caplog.set_level(logging.DEBUG, "knotwise")
    url = {
        None: postgres.location,
        "down": f"postgresql://owner:{PASSWORD}@127.0.0.1:{free_port()}/mart",
        "user": postgres.location.replace("owner", "nobody"),
        "in the query": postgres.location.replace(f":{PASSWORD}", "") + f"?password={PASSWORD}",
    }[fault]
    try:
        shown = str(summary := run(plain_series(2), output={"database": url, "report": fault is None})) + repr(summary)
    except (ConfigError, RunError) as error:
        shown = "".join(traceback.format_exception(error))
    assert ("published as Parquet" in shown) == ("cannot be reached" in caplog.text) == (fault == "down")
    assert "127.0.0.1" in (shown if fault == "user" else (tmp_path / "out/latest/manifest.json").read_text())
    files = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert PASSWORD not in shown + caplog.text + files.decode("latin-1")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        *(
            ({"database": f"postgresql://me:{password}@127.0.0.1:1/mart"}, "Percent-encode")
            for password in (
                "x@hunter2",
                "hunter2/x",
                "12/hunter2",
                "hunter2?x",
                "1?hunter2=x",
                "hunter2%",
                "x hunter2",
            )
        ),
        ({"database": "host=127.0.0.1 password=hunter2"}, "connection string"),
        ({"database": "mysql://me:hunter2@127.0.0.1/mart"}, "must be a postgresql"),
        ({"database": "s3://bucket/mart.duckdb"}, "local file"),
        ({"database": "mart"}, r"ends in \.duckdb"),
        ({"database": "notes.db"}, "is not a DuckDB or SQLite file"),
        ({"database": "mart.sqlite", "schema": "night"}, "SQLite has no schemas"),
    ],
)
def test_a_wrong_database_is_refused_before_the_run(tmp_path, monkeypatch, keys, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.db").write_text("mine")
    with pytest.raises(ConfigError, match=cause) as caught:
        check_database(OutputSettings(**keys))
    assert PASSWORD not in str(caught.value)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.db"]


@pytest.mark.parametrize(
    ("module", "location"), [("duckdb", "x.duckdb"), ("adbc_driver_postgresql.dbapi", "postgres://127.0.0.1:1/x")]
)
def test_a_missing_driver_names_its_extra(monkeypatch, module, location):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=r"knotwise\[sql]"):
        check_database(OutputSettings(database=location))


@pytest.mark.parametrize("out", ["x.duckdb", "x.SQLite", "x.db", "postgresql://me:hunter2@127.0.0.1:1/x", "x.csv"])
def test_the_output_folder_is_not_named_like_a_file(tmp_path, monkeypatch, capsys, out):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "panel.parquet", "--out", out]) == 2
    message = capsys.readouterr().err
    assert "Give a folder" in message
    assert ("output.database" in message) == (out != "x.csv")
    assert PASSWORD not in message
    assert not list(tmp_path.iterdir())


def test_a_folder_that_has_such_a_name_already_stays_in_use(run, tmp_path):
    (tmp_path / "x.db").mkdir()
    run(plain_series(1), out="x.db")
    assert open_run(tmp_path / "x.db").settings.output.path == str(tmp_path / "x.db")


ROUTING = """CREATE TABLE recent () INHERITS (fitted);
    CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO recent SELECT new.*; RETURN NULL; END';
    CREATE TRIGGER route BEFORE INSERT ON fitted FOR EACH ROW EXECUTE FUNCTION route()"""


@pytest.mark.parametrize("publication", ["SELECT 1", "CREATE PUBLICATION everything FOR ALL TABLES"])
def test_child_tables_and_publications_take_load_after_load(load, postgres, publication):
    load(postgres, plain_series(2))
    postgres(ROUTING, publication)
    for _ in range(2):
        assert load(postgres) == postgres(RUNS)
        assert postgres("SELECT count(*) FROM fitted UNION ALL SELECT count(*) FROM recent") == [(48,), (48,)]


EVERYTHING = "GRANT ALL ON ALL TABLES IN SCHEMA public TO {0}"


@pytest.mark.parametrize(
    ("statement", "keys", "cause"),
    [
        ("ALTER ROLE {0} PASSWORD 'another'", {}, "authentication failed"),
        ("SELECT 1", {"schema": "trends"}, "may not make the schema"),
        ("CREATE SCHEMA trends; GRANT USAGE ON SCHEMA trends TO {0}", {"schema": "trends"}, "may not make tables"),
        (f"{EVERYTHING}; REVOKE DELETE ON fitted FROM {{0}}", {}, 'may not replace the rows of "fitted"'),
        (f"{EVERYTHING}; ALTER TABLE fitted ENABLE ROW LEVEL SECURITY", {}, 'row-level security on "fitted"'),
        (f"{EVERYTHING}; REVOKE CREATE ON SCHEMA public FROM PUBLIC", {}, None),
    ],
)
def test_missing_rights_are_refused_before_the_fitting(load, postgres, tmp_path, statement, keys, cause):
    first, role = load(postgres, plain_series(1)), f"role_{postgres.location[-8:]}"
    postgres(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'", statement.format(role))
    client = Client(postgres.location.replace("owner", role))
    if cause is None:
        assert load(client, plain_series(2)) == postgres(RUNS)
        return
    with pytest.raises(ConfigError, match=cause):
        load(client, plain_series(2), **keys)
    assert (noted(tmp_path, "fitted"), postgres(RUNS)) == ([], first)


def test_names_that_postgres_would_cut_alike_are_refused_before_the_fitting(run, postgres, tmp_path):
    one, other = "я" * 32 + "1", "я" * 32 + "2"
    panel = [series("a").with_columns(pl.lit("x").alias(name) for name in (one, other))]
    with pytest.raises(ConfigError, match="first 63 bytes"):
        run(panel, input={"id": one, "attributes": [other]}, output={"database": postgres.location})
    assert noted(tmp_path, "fitted") == []


def test_a_file_that_cannot_be_made_is_refused_before_the_fitting(load, tmp_path):
    with pytest.raises(ConfigError, match="cannot be written"):
        load(Client(tmp_path / "panel.parquet/mart.duckdb"), plain_series(1))


def test_an_older_duckdb_can_open_the_results(load, tmp_path):
    load(client := Client(tmp_path / "mart.duckdb"), plain_series(1))
    assert client("SELECT tags['storage_version'] FROM duckdb_databases() WHERE NOT internal") == [("v1.0.0+",)]
