import subprocess
import sys

import pytest

from kenshin.local.extra import PACKAGES, postgres_bin
from rating.errors import KenshinError

WITHOUT_THE_EXTRA = f"""
import pathlib, sys
sys.modules.update(dict.fromkeys({PACKAGES}))
from kenshin.local.stack import KenshinError, LocalStack, Settings
try:
    LocalStack(pathlib.Path(sys.argv[1]), Settings()).__enter__()
except KenshinError as error:
    print(error)
"""


def test_without_the_extra_the_stack_says_what_to_add_and_writes_nothing(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", WITHOUT_THE_EXTRA, tmp_path / "data"], text=True)
    assert "kenshin[local]" in said
    assert not (tmp_path / "data").exists()


def test_data_of_a_postgresql_that_the_wheel_lacks_is_refused():
    with pytest.raises(KenshinError, match="written by PostgreSQL 17, and the local stack has only 16 and 18"):
        postgres_bin("17")
