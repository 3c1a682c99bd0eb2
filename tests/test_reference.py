"""Values computed independently at high precision, where their folder is at hand."""

import subprocess
import sys

import pytest


@pytest.mark.slow
def test_every_reference_case_agrees(reference):
    done = subprocess.run([sys.executable, reference / "check.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    ["formulas", "files plans estimators", "coverage", "models"],
)
def test_every_acceptance_case_agrees(reference, names):
    command = [sys.executable, reference / "accept.py", *names.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
