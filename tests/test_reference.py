"""Values computed independently at high precision, where their folder is at hand."""

import subprocess
import sys

import pytest


@pytest.mark.slow
def test_every_reference_case_agrees(reference):
    done = subprocess.run([sys.executable, reference / "check.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
