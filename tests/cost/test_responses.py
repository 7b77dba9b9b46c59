"""The disk cache of a scene's responses."""

import numpy as np
import pytest

from mrfcore.cost import responses
from mrfcore.cost.responses import cached_responses
from mrfcore.physics.scene import compute_responses


@pytest.mark.parametrize("fault", ["cut", "bit", "empty", "outdated", "pickle"])
def test_a_bad_cache_is_rebuilt(small, tmp_path, monkeypatch, fault):
    monkeypatch.setenv("MRFCORE_CACHE", str(tmp_path))
    good = cached_responses(small)
    (path,) = tmp_path.iterdir()
    data = path.read_bytes()
    if fault == "outdated":
        np.savez(path, stamp="0:" + path.stem[-16:], responses=2 * good)
    elif fault == "pickle":
        np.savez(path, stamp=np.array({}), responses=2 * good)
    else:
        flipped = data[:5000] + bytes([data[5000] ^ 1]) + data[5001:]
        path.write_bytes({"cut": data[:9000], "bit": flipped, "empty": b""}[fault])
    np.testing.assert_array_equal(cached_responses(small), good)
    monkeypatch.setattr(responses, "compute_responses", None)  # now it must come from the file
    np.testing.assert_array_equal(cached_responses(small), good)


def test_an_unusable_cache_folder_only_costs_time(small, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MRFCORE_CACHE", str(tmp_path / "file/cache"))
    np.testing.assert_array_equal(cached_responses(small), compute_responses(small))
