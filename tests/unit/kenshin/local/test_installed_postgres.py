import pytest

from kenshin.local.installed_postgres import installed_postgres
from kenshin.local.unprivileged import Account


@pytest.fixture
def on_the_path(tmp_path, monkeypatch):
    """The programs of a version that no machine has."""
    for name in ("postgres", "initdb"):
        (tmp_path / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) 99.4 (Debian 99.4-1)'\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return tmp_path


def test_only_the_version_that_is_asked_for_is_taken(on_the_path):
    assert installed_postgres("99", Account()) == on_the_path
    assert installed_postgres("9", Account()) is None


def test_a_server_that_cannot_make_a_database_is_passed_over(on_the_path):
    (on_the_path / "initdb").unlink()
    assert installed_postgres("99", Account()) is None


def test_a_server_that_does_not_run_is_passed_over(on_the_path):
    (on_the_path / "postgres").write_text("#!/bin/sh\nexit 127\n")
    assert installed_postgres("99", Account()) is None
