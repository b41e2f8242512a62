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
        lambda folder: [postgres, "-D", "d", "-k", folder, "-h", "", "-F", "-c", "jit=off"],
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

    flags = ["--skip-networking", "--skip-grant-tables", "--default-storage-engine=Aria"]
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
