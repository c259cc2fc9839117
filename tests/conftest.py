import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
os.environ["QCORE_QUIET"] = "1"  # or the notice of compiling goes to whichever test comes first


@pytest.fixture(scope="session")
def data_folder():
    folder = Path(os.environ.get("QCORE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the outside data sets are not in {folder}; set QCORE_DATA")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of one file share compiled objectives, so they run in one process."""
    for item in items:
        # These are few and long, so as a group they would come last, and leave a core idle.
        runs_in_children = item.path.stem == "test_hosting"
        if not runs_in_children and item.get_closest_marker("xdist_group") is None:
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
