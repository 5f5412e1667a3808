import ast
import dataclasses
import importlib.util
import math
import re
import runpy
from pathlib import Path

import pytest

import cvxpy_nonsym
from tests.environment import Environment

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
LIBRARIES = ROOT / "docs/libraries.md"  # whose code needs a registered environment
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
OPTIONAL = re.compile(r"^from (dask|cvxpylayers)\b", re.MULTILINE)
FENCED = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def script_of(page):
    """The page's Python, each line at its own number. Blocks for Dask or PyTorch are optional."""
    text, script = text_of(page), ""
    for block in CODE.finditer(text):
        if all(importlib.util.find_spec(name) for name in OPTIONAL.findall(block[1])):
            script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    return script


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if script_of(p) and p != LIBRARIES], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs_and_its_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    script = tmp_path / f"{page.stem}_md.py"
    script.write_text(script_of(page), encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.skipif(not importlib.util.find_spec("skfolio"), reason="see .ci/libraries")
def test_the_skfolio_example_runs_in_a_registered_environment(tmp_path):
    environment, script = Environment(tmp_path), script_of(LIBRARIES)
    environment.register()
    assert "cvxpy_nonsym" not in script
    assert environment.run("-c", f"{script}\nprint(len(held_out))")[0] == "2"


def test_the_first_example_finds_a_portfolio_that_no_trade_improves(capsys):
    example = runpy.run_path(str(ROOT / "docs/kelly.py"))
    assert capsys.readouterr().out.startswith("optimal after")
    returns, weights = example["returns"], example["weights"].value
    gradient = (returns / (1 + returns @ weights)[:, None]).mean(axis=0)
    assert weights.sum() == pytest.approx(1)
    assert gradient.max() == pytest.approx(gradient @ weights, abs=1e-7)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_within_the_manual_leads_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", FENCED.sub("", text_of(page))
    ):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCED.sub("", text_of(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    links = [f"({page.relative_to(ROOT).as_posix()})" for page in PAGES[1:]]
    assert [link for link in links if link not in text_of("README.md")] == []


def test_the_table_of_settings_has_every_setting_with_its_default():
    rows = re.findall(r"^\| `(\w+)` \| `([^`]+)` \| [^|]+ \|$", text_of("docs/settings.md"), re.M)
    stated = {name: math.inf if text == "inf" else ast.literal_eval(text) for name, text in rows}
    assert stated == dataclasses.asdict(cvxpy_nonsym.Settings())


def test_the_api_page_has_every_public_name_and_every_field_of_a_result():
    fields = [field.name for field in dataclasses.fields(cvxpy_nonsym.Result)]
    names = {*cvxpy_nonsym.__all__, *cvxpy_nonsym._LAZY, *fields, *cvxpy_nonsym.Iteration._fields}
    assert names <= set(re.findall(r"`(\w+)", text_of("docs/api.md")))
