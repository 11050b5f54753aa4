"""Databases for the tests, seen through clients of their own. PostgreSQL is a real server, started on loopback."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import duckdb
import psycopg
import pytest

from tests.batch.stand_in import wait_until

PASSWORD = "hunter2"
ENGINES = ["postgres", "duckdb", "sqlite"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(scope="module")
def server():
    """The URL of a server, without a database's name."""
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None) or shutil.which("initdb")
    if initdb is None:
        (pytest.fail if os.environ.get("REQUIRE_POSTGRES") else pytest.skip)("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "stdout": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(folder, options.setdefault("user", "nobody"))
        Path(folder, "password").write_text(PASSWORD)
        Path(folder, "password").chmod(0o644)
        making = ["data", "--no-sync", "--username=owner", "--pwfile=password", "--auth=scram-sha-256"]
        subprocess.run([initdb, *making, "--encoding=UTF8", "--locale=C"], check=True, **options)
        port = free_port()
        serving = ["-D", "data", "-F", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-c", "timezone=Asia/Tokyo"]
        process = subprocess.Popen([Path(initdb).with_name("postgres"), *serving], stderr=subprocess.DEVNULL, **options)
        url = f"postgresql://owner:{PASSWORD}@127.0.0.1:{port}"

        def answers():
            assert process.poll() is None, "the server did not start"
            with suppress(psycopg.OperationalError):
                return Client(f"{url}/postgres")("SELECT 1")

        try:
            wait_until(answers)
            yield url
        finally:
            process.send_signal(signal.SIGQUIT)
            process.wait()


class Client:
    """Called with statements, it runs them and gives the rows of the last."""

    def __init__(self, location):
        self.location = str(location)
        self.engine = "postgres" if "://" in self.location else self.location.rpartition(".")[2]

    def connect(self):
        if self.engine == "postgres":
            return closing(psycopg.connect(self.location, autocommit=True))
        is_duckdb = self.engine == "duckdb"
        return closing(
            duckdb.connect(self.location) if is_duckdb else sqlite3.connect(self.location, isolation_level=None)
        )

    def __call__(self, *statements):
        with self.connect() as connection:
            for statement in statements:
                cursor = connection.execute(statement)
            self.columns = [column[0] for column in cursor.description or ()]
            return cursor.fetchall() if cursor.description else None


@pytest.fixture
def postgres(server):
    name = f"test_{os.urandom(4).hex()}"
    Client(f"{server}/postgres")(f"CREATE DATABASE {name}")
    return Client(f"{server}/{name}")


@pytest.fixture(params=ENGINES)
def database(request, tmp_path):
    """An empty database of each kind."""
    is_server = request.param == "postgres"
    return request.getfixturevalue("postgres") if is_server else Client(tmp_path / f"mart.{request.param}")
