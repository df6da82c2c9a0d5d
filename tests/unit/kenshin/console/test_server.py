import socket

import pytest

from kenshin.console.server import in_background
from kenshin.settings import Settings
from rating.errors import KenshinError


def start(**fields):
    with in_background(Settings(**{"database_url": "not a url", "console_port": 0} | fields)):
        pass


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1"])
def test_an_address_beyond_loopback_is_refused_without_a_token(host):
    with pytest.raises(KenshinError, match="without a token: set KENSHIN_CONSOLE_TOKEN"):
        start(console_host=host)


def test_a_port_in_use_is_one_sentence():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(KenshinError, match=r"already in use\.$"):
        start(console_port=taken.getsockname()[1])


@pytest.mark.parametrize(("url", "complaint"), [(None, "is not set"), ("mysql://localhost/x", "is not valid")])
def test_a_mistake_in_the_database_url_is_refused_at_the_start(url, complaint):
    with pytest.raises(KenshinError, match=f"KENSHIN_DATABASE_URL {complaint}"):
        start(database_url=url)
