import pytest

from support.databases import Database, connection_to


@pytest.fixture(scope="session", params=["sqlite", "duckdb", "postgresql", "mysql"])
def database(request):
    with connection_to(request.param) as connection:
        yield Database(request.param, connection)
