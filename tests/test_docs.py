"""Every example runs as written, and every link leads somewhere."""

import re
import shlex
import shutil

import pytest

from benchmarks import traced_list
from tests import children
from tests.children import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def as_python(command):
    program, *words = shlex.split(command, comments=True)
    if program == "python":
        return f"__import__('runpy').run_path({words[0]!r}, run_name='__main__')"
    assert program == "qcore", command
    return f"assert __import__('qcore.cli').cli.main({words}) == 0"


def script_of(page):
    """A page's blocks share one process. Those marked `text` are not meant to run."""
    lines = []
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            lines.append(code)
        elif language == "sh":
            lines += map(as_python, code.splitlines())
    return "\n".join(lines)


@pytest.fixture
def scratch(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


@pytest.mark.parametrize("page", [*filter(script_of, PAGES)], ids=lambda page: page.name)
def test_page(page, scratch):
    assert "Warning" not in children.run(script_of(page), cwd=scratch)[1]


@pytest.mark.xdist_group("examples")
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, scratch):
    script = as_python(f"python examples/{example.name}")
    assert "Warning" not in children.run(script, cwd=scratch)[1]


def test_the_model_file_of_the_reconcile_page(tmp_path):
    from qcore.apps.reconcile import reconcile

    blocks = dict(BLOCK.findall((ROOT / "docs" / "reconcile.md").read_text(encoding="utf-8"))[::-1])
    (tmp_path / "model.toml").write_text(blocks["toml"], encoding="utf-8")
    meters = {"F1": (10, 1), "F3": (4, 1), "F1.salt": (3, 1), "T1": (20, 1), "T2": (30, 1)}
    values = reconcile(tmp_path / "model.toml", meters).values
    assert (values["duty"], values["F2.water"]) == pytest.approx((252, 97))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\(([^)]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_table_has_the_rule_that_makes_it_one(page):
    second_lines = re.findall(r"\n\n\|.*\n(.*)", page.read_text(encoding="utf-8"))
    assert [line for line in second_lines if not re.fullmatch(r"[|: -]+", line)] == []


def test_the_list_of_what_is_traced_is_the_tracers_own():
    assert traced_list.PAGE.read_text(encoding="utf-8").endswith(
        traced_list.START + traced_list.listing()
    )
