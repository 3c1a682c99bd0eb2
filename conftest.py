import os
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcensor as jc

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(autouse=True)
def _names_for_docstrings(doctest_namespace):
    doctest_namespace.update(jc=jc, np=np, jnp=jnp)


@pytest.fixture
def reference():
    """The folder of reference values and of data that may not be redistributed."""
    if not (folder := os.environ.get("JAXCENSOR_REFERENCE")):
        pytest.skip("JAXCENSOR_REFERENCE is not set")
    return Path(folder)
