import pytest

from tests.support.servers import available_servers, isolated


@pytest.fixture(scope="session")
def servers():
    """A real Kafka and PostgreSQL, started when a test first asks for them."""
    with available_servers() as found:
        yield found


@pytest.fixture
def settings(servers):
    """Settings with an empty database and an unused topic prefix."""
    with isolated(servers) as private:
        yield private
