import pytest
import sqlalchemy as sa

from bundlewise.cli.processes import usable_port
from bundlewise.cli.shared import migrated_database
from bundlewise.db.database import Database
from bundlewise.errors import InvalidError
from tests.support.databases import execute


def sent_to_the_driver(address):
    database = Database(address)
    return {
        key: value for key, value in database.dialect.create_connect_args(database.url)[1].items() if key != "context"
    }


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("postgres://host:5433/name?sslmode=require", {"host": "host", "port": 5433, "sslmode": "require"}),
        ("postgresql://host/name?pgbouncer=true&connection_limit=1&schema=public", {"host": "host"}),
        ("postgres://host/name?ssl=true&supa=base-pooler.x", {"host": "host", "sslmode": "require"}),
        ("postgresql+psycopg2://[::1]:5433/name", {"host": "::1", "port": 5433}),
        ("postgresql:///name?host=/run/postgresql", {"host": "/run/postgresql"}),
        ("postgresql://%2Frun%2Fpostgresql/name", {"host": "/run/postgresql"}),
        ("postgresql://me@server:word@host/name", {"user": "me@server", "password": "word", "host": "host"}),
        ("postgresql://host/name?user=me@example.com", {"host": "host", "user": "me@example.com"}),
        ("postgresql://host/name?password=a+b%2Bc", {"host": "host", "password": "a+b+c"}),
        ("postgresql://host/name?options=-c+search_path%3Dshop", {"host": "host", "options": "-c search_path=shop"}),
        ("postgresql://a:1,b/name", {"host": "a,b", "port": "1,5432", "target_session_attrs": "read-write"}),
        ("postgresql:///name?host=a:1&host=b:2", {"host": "a,b", "port": "1,2", "target_session_attrs": "read-write"}),
    ],
)
def test_addresses_are_taken_as_hosting_providers_print_them(address, expected):
    assert sent_to_the_driver(address) == {"dbname": "name"} | expected


@pytest.mark.parametrize(
    "password", ["one@two", "one@two/three", "one:two#three?four", "@one@", "a+b", "one two&[three]"]
)
def test_any_password_is_taken_and_none_is_shown(password):
    address = f"postgresql://user:{password}@host:5433/name?sslmode=require"
    assert sent_to_the_driver(address)["password"] == password
    assert Database(address).address == "postgresql://user:***@host:5433/name"
    assert Database(f"postgresql://host/name?password={password[:3]}").address == "postgresql://host/name"


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("mysql://user:secret@host/name", "use sqlite"),
        ("sqlite://", "use sqlite"),
        ("bundlewise.db", "use sqlite"),
        ("postgresql://user:secret/name", "use sqlite"),
        ("postgresql://user:secret@host/name?sslmod=require", "Did you mean 'sslmode'"),
        ("postgresql://user:secret@host/name?schema=shop", "search_path"),
        ("postgresql://user:secret@/name?port=x", "use sqlite"),
        ("postgresql://user:secret@/name?host=a,b&port=1,2,3", "use sqlite"),
    ],
)
def test_a_wrong_address_is_explained(address, words):
    with pytest.raises(InvalidError, match=f"BUNDLEWISE_DATABASE_URL.*{words}") as caught:
        Database(address)
    assert "secret" not in caught.value.detail


def test_of_several_servers_the_one_that_answers_is_used(postgresql_url):
    ((port,),) = execute(postgresql_url, "SHOW port")
    url = sa.make_url(postgresql_url)
    login = url.set(host="SERVERS", port=None, query={}).render_as_string(hide_password=False)
    servers = f"127.0.0.1:{usable_port('127.0.0.1', 0)},{url.host or 'localhost'}:{url.port or port}"
    with migrated_database(f"{login.replace('SERVERS', servers)}?pgbouncer=true&supa=base-pooler.x"):
        assert execute(postgresql_url, "SELECT count(*) FROM tenants") == [(0,)]
