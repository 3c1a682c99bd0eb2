import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.numerics import cache

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Share compiled code between workers and between runs. JAX finds it by the whole program."""
    if hasattr(config, "cache") and not jax.config.jax_compilation_cache_dir:
        folder = config.cache.mkdir("compiled")
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        if not hasattr(config, "workerinput"):
            cache._drop_damaged(folder)
            cache._trim(folder)


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace.update(jc=jc, np=np, jnp=jnp)


@pytest.fixture
def reference():
    """The folder of reference values and of data that may not be redistributed."""
    if not (folder := os.environ.get("JAXCENSOR_REFERENCE")):
        pytest.skip("JAXCENSOR_REFERENCE is not set")
    return Path(folder)
