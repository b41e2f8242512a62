"""Real databases. A server is started for the test, on a socket in a folder of its own."""

import glob
import os
import shutil
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest


@contextmanager
def _server(prepare, start, connect):
    """Neither server runs as root, so root hands them to the user ``nobody``."""
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # a socket's path must be short
        if user:
            shutil.chown(folder, user)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        options = {"user": user, "cwd": folder, "env": os.environ | {"TMPDIR": folder}, **quiet}
        subprocess.run(prepare(folder), check=True, **options)
        with subprocess.Popen(start(folder), **options) as server:
            try:
                while (connection := connect(folder)) is None:
                    assert server.poll() is None, "the server has stopped"
                    time.sleep(0.05)
                with closing(connection):
                    yield connection
            finally:
                server.terminate()


def _postgresql():
    psycopg = pytest.importorskip("psycopg")
    found = [*glob.glob("/usr/lib/postgresql/*/bin/initdb"), shutil.which("initdb")]
    if not found[0]:
        pytest.skip("PostgreSQL's server is not installed")
    initdb, postgres = found[0], Path(found[0]).resolve().with_name("postgres")

    def connect(folder):
        try:
            return psycopg.connect(host=folder, user="test", dbname="postgres", autocommit=True)
        except psycopg.OperationalError:
            return None

    return _server(
        lambda folder: [
            initdb,
            "-U",
            "test",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
            "-N",
            "d",
        ],
        lambda folder: [postgres, "-D", "d", "-k", folder, "-h", ""],
        connect,
    )


def _mysql():
    pymysql = pytest.importorskip("pymysql")
    if not (program := shutil.which("mariadbd", path=os.environ["PATH"] + ":/usr/sbin")):
        pytest.skip("MariaDB's server is not installed")

    def connect(folder):
        try:
            connection = pymysql.connect(unix_socket=f"{folder}/socket")
        except pymysql.OperationalError:
            return None
        connection.cursor().execute("CREATE DATABASE t CHARACTER SET utf8mb4")
        connection.select_db("t")
        return connection

    flags = ["--skip-networking", "--skip-grant-tables"]
    return _server(
        lambda folder: ["mkdir", "d"],
        lambda f: [program, "--no-defaults", f"--datadir={f}/d", f"--socket={f}/socket", *flags],
        connect,
    )


def connection_to(name):
    """A context manager for a connection to an empty database."""
    if name == "sqlite":
        return closing(sqlite3.connect(":memory:"))
    if name == "duckdb":
        return closing(pytest.importorskip("duckdb").connect())
    return _postgresql() if name == "postgresql" else _mysql()


def quoted(text, mark):
    return mark + text.replace(mark, 2 * mark) + mark


class Database:
    def __init__(self, name, connection):
        self.name, self.cursor = name, connection.cursor()

    def quoted(self, text):
        return quoted(text, "`" if self.name == "mysql" else '"')

    def literal(self, value):
        if isinstance(value, str):
            escaped = value.replace("\\", "\\\\") if self.name == "mysql" else value
            return "'" + escaped.replace("'", "''") + "'"
        if value is None or isinstance(value, bool):
            return {True: "TRUE", False: "FALSE", None: "NULL"}[value]
        return f"{value:.17e}" if isinstance(value, float) else repr(value)

    def fill(self, types, rows, table="t", *, numbered=True):
        """Make a table anew. If it is `numbered`, its first column is ``id``."""
        if numbered:
            types, rows = {"id": "INTEGER", **types}, [[k, *row] for k, row in enumerate(rows)]
        self.cursor.execute(f"DROP TABLE IF EXISTS {table}")
        columns = ", ".join(f"{self.quoted(name)} {kind}" for name, kind in types.items())
        self.cursor.execute(f"CREATE TABLE {table} ({columns})")
        lines = (", ".join(map(self.literal, row)) for row in rows)
        self.cursor.execute(f"INSERT INTO {table} VALUES ({'), ('.join(lines)})")

    def select(self, text):
        """The rows; None if the database refuses."""
        try:
            self.cursor.execute(f"SELECT {text} FROM t ORDER BY id")
            return [list(row) for row in self.cursor.fetchall()]
        except Exception as error:  # each driver has its own kinds
            self.refusal = error
            return None
