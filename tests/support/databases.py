"""Scratch databases, and a PostgreSQL cluster of one's own to crash."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psutil
import psycopg
import sqlalchemy as sa

from bundlewise.cli.processes import usable_port
from tests.support.processes import eventually

SERVER_VARIABLE = "BUNDLEWISE_TEST_POSTGRES_URL"
NO_SERVER = f"no PostgreSQL server was found: start one on this machine, or set {SERVER_VARIABLE}"
KINDS = ("sqlite", "postgresql")
# PostgreSQL and PgBouncer refuse to run as root.
UNPRIVILEGED = {"user": "nobody"} if os.geteuid() == 0 else {}


@cache
def postgres_server():
    """The address of a server on which databases may be created, or None."""
    if given := os.environ.get(SERVER_VARIABLE):
        return given
    for address in ("postgresql://postgres@127.0.0.1/postgres", "postgresql:///postgres"):
        try:
            psycopg.connect(address, connect_timeout=2).close()
            return address
        except psycopg.OperationalError:
            continue
    return None


@contextmanager
def scratch_database(kind, server=None, options=""):
    """The address of an empty database, which is dropped afterwards. The options are those of CREATE DATABASE."""
    if kind == "sqlite":
        with tempfile.TemporaryDirectory(prefix="bundlewise-") as folder:
            yield f"sqlite:///{folder}/bundlewise.db"
        return
    if not (server := server or postgres_server()):
        raise SystemExit(NO_SERVER)
    name = f"bundlewise_test_{secrets.token_hex(6)}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {options}")
    try:
        yield sa.make_url(server).set(database=name).render_as_string(hide_password=False)
    finally:
        with psycopg.connect(server, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


def execute(address, statement):
    """On PostgreSQL. Returns the rows, if there are any."""
    with psycopg.connect(address, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def read_only(address):
    """As in a failover: the sessions end, and those that begin meanwhile stay read-only for as long as they last."""
    name = sa.make_url(address).database
    with psycopg.connect(address, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        others = "pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
        connection.execute(f"SELECT pg_terminate_backend(pid) FROM {others}")
        try:
            yield
        finally:
            connection.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")


def find_program(name):
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1])]
    return shutil.which(name, path=os.pathsep.join(folders))


@contextmanager
def unprivileged_folder():
    with tempfile.TemporaryDirectory(prefix="bundlewise-") as folder:
        if UNPRIVILEGED:
            shutil.chown(folder, **UNPRIVILEGED)
        yield Path(folder)


class Cluster:
    def __init__(self, folder):
        self.folder, self.port = folder, usable_port("127.0.0.1", 0)
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._run("initdb", "--auth=trust", "--username=postgres", "--no-sync", "--encoding=UTF8")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -k {self.folder}"
        self._run("pg_ctl", "start", "--wait", "--log=log", "--options", options)

    def crash(self):
        """No checkpoint is written, so the next start recovers from the log."""
        self._run("pg_ctl", "stop", "--mode=immediate")

    @contextmanager
    def frozen(self):
        """It keeps its connections open, and answers nothing."""
        postmaster = psutil.Process(int((self.folder / "data/postmaster.pid").read_text().split()[0]))
        postmaster.suspend()
        everyone = [postmaster, *postmaster.children()]
        try:
            for process in everyone:
                process.suspend()
            yield
        finally:
            for process in everyone:
                process.resume()

    def _run(self, program, *arguments):
        command = [find_program(program), "--pgdata=data", *arguments]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True, **UNPRIVILEGED)


@contextmanager
def own_cluster():
    with unprivileged_folder() as folder:
        cluster = Cluster(folder)
        cluster.start()
        try:
            yield cluster
        finally:
            if (folder / "data/postmaster.pid").exists():
                cluster.crash()


@contextmanager
def pgbouncer(address, mode="transaction"):
    """The address of the same database through a PgBouncer of its own."""
    with psycopg.connect(address) as connection:
        server = connection.info
        login = f"host={server.host} port={server.port} user={server.user}"
        login += f" password={server.password}" if server.password else ""
    port = usable_port("127.0.0.1", 0)
    with unprivileged_folder() as folder:
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = {login}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n"
            f"unix_socket_dir =\nauth_type = any\npool_mode = {mode}\ndefault_pool_size = 4\n"
        )
        command = [find_program("pgbouncer"), "--quiet", "pgbouncer.ini"]
        with subprocess.Popen(command, cwd=folder, **UNPRIVILEGED) as process:
            try:
                eventually(lambda: _is_listening(port))
                yield through_port(address, port)
            finally:
                process.kill()


def through_port(address, port):
    return sa.make_url(address).set(host="127.0.0.1", port=port).render_as_string(hide_password=False)


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
