"""The same for format 2. Its files were written by `runs.write_missing`, into their own folder."""

import pytest

from tests.stored import runs, test_format_1

pytestmark = pytest.mark.filterwarnings("ignore:.*saved by another version of this method")


@pytest.fixture(autouse=True)
def format_2(monkeypatch):
    monkeypatch.setattr(runs, "FOLDER", runs.FOLDER.with_name("format_2"))


@pytest.mark.parametrize("name", runs.CALLS)
def test_checkpoint(name, tmp_path):
    test_format_1.test_checkpoint(name, tmp_path)


@pytest.mark.parametrize("name", ["auto", "cmaes", "qpso"])
def test_optimizer(name):
    test_format_1.test_optimizer(name)
