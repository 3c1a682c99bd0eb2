"""Values computed independently at high precision, where their folder is at hand."""

import os
import subprocess
import sys

import jax
import pytest


def assert_passes(script, *arguments, shares_compilations=True):
    settings = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    if shares_compilations and (folder := jax.config.jax_compilation_cache_dir):
        settings["JAX_COMPILATION_CACHE_DIR"] = folder
        settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
    command = [sys.executable, script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=settings)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_every_reference_case_agrees(reference):
    assert_passes(reference / "check.py")


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    ["formulas", "files plans estimators", "coverage", "models"],
)
def test_every_acceptance_case_agrees(reference, names):
    assert_passes(reference / "accept.py", *names.split())


@pytest.mark.slow
@pytest.mark.every_version
def test_no_known_fault_returns(reference):
    # One job tests the command line's own cache, which is not used if JAX is given another.
    assert_passes(reference / "jobs.py", "faults", shares_compilations=False)


@pytest.mark.slow
def test_every_structure_agrees(reference):
    assert_passes(reference / "jobs.py", "structures")
