import gc
import os

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests' kernels out of the user's cache."""
    os.environ["FBIFAST_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def interruptible():
    """Pauses garbage collection: Python discards a KeyboardInterrupt that lands in one of its callbacks."""
    gc.disable()
    yield
    gc.enable()
