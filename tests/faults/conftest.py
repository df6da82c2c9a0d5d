import pytest

from kenshin.local.stack import LocalStack
from tests.support.servers import Servers, isolated, machine_settings


@pytest.fixture(scope="session")
def own_stack(tmp_path_factory):
    """Servers that these tests may kill."""
    with LocalStack(tmp_path_factory.mktemp("stack"), machine_settings()) as started:
        yield started
        started.abort()


@pytest.fixture
def settings(own_stack):
    with isolated(Servers(own_stack.kafka.address, own_stack.postgres.url)) as private:
        yield private
        own_stack.kafka.start()
        own_stack.postgres.start()
