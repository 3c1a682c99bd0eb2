"""The examples in the README and the manual run as written."""

import contextlib
import re
from pathlib import Path

import pytest

import jaxcensor as jc

ROOT = Path(__file__).parents[1]


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def _pages():
    yield ROOT / "README.md"
    for page in sorted((ROOT / "docs").glob("*.md")):
        if _blocks(page, "python"):
            yield pytest.param(page, marks=pytest.mark.slow)


@pytest.mark.parametrize("page", list(_pages()), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in _blocks(page, "python"):
        with pytest.warns(jc.FitWarning) if "# warns" in block else contextlib.nullcontext():
            exec(compile(block, str(page), "exec"), namespace)
    if page.name == "README.md":
        assert _blocks(page, "text")[1] in capsys.readouterr().out


@pytest.mark.slow
def test_the_manuals_study_gives_the_known_medians(tmp_path):
    (tmp_path / "spec.toml").write_text(_blocks(ROOT / "docs/studies.md", "toml")[0])
    frame = jc.Study.load(tmp_path / "spec.toml", replicates=200).run().to_frame()
    medians = frame.query("plan == 'middle' and method == 'mle' and measure == 'median'")[:3]
    assert (abs(medians.value - [3.553, 2.327, 2.156]) < 4 * medians.mc_se).all()


@pytest.mark.slow
def test_the_readmes_spec_prints_the_readmes_tables(tmp_path):
    (tmp_path / "chen.toml").write_text(_blocks(ROOT / "README.md", "toml")[0])
    printed = str(jc.Study.load(tmp_path / "chen.toml").run())
    assert _blocks(ROOT / "README.md", "text")[0] in printed


def test_reference_lists_every_public_name():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert not [name for name in jc.__all__ if f"::: jaxcensor.{name}\n" not in page]
