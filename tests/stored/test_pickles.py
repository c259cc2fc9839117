"""What was pickled with release 0.1.0 opens whole."""

import dataclasses
import pickle

import numpy as np
import pytest

from tests.stored import pickles


@pytest.mark.parametrize("name", pickles.MAKERS)
def test_pickle_opens_whole(name):
    thing, then = pickle.loads((pickles.FOLDER / f"{name}.pickle").read_bytes())
    assert type(thing).__name__ == name and repr(thing) and str(thing)
    now = pickles.shown(name, pickle.loads(pickle.dumps(thing)))
    if name == "SoftSensor":
        np.testing.assert_allclose(now["predictions"], then["predictions"], atol=1e-12)
        assert thing.get_params()["hidden"] == 3
        return
    for key, value in then.items():
        if key.endswith("message"):  # its wording may improve
            assert np.shape(now[key]) == np.shape(value)
        else:
            np.testing.assert_equal(now[key], value, err_msg=key)
    for field in dataclasses.fields(thing):  # one that was added since needs a default
        getattr(thing, field.name)
    if name != "Result":
        assert len(thing.to_frame()) == 2
    if name in ("BatchResult", "FitResult"):
        assert thing[1].nfev == then["nfev"][1]
