"""The examples in the docs and in the help run as written. Jobs go to the stand-ins."""

import re
import shlex
import shutil
import textwrap

import pytest

import qlbm_compiler
from qlbm_compiler import default_passes, list_jobs, load_case
from qlbm_compiler.cli import build_parser
from tests.support.braket_stand_in import BraketStandIn
from tests.support.cases import EXAMPLES, ROOT
from tests.support.ibm_stand_in import IbmStandIn

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^( *)```(sh|python|toml)\n(.*?)^\1```", re.M | re.S)
COMMANDS = build_parser()._subparsers._group_actions[0].choices


@pytest.fixture
def workplace(qlbmc, serve, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.setattr("builtins.input", lambda prompt: "y")
    serve(IbmStandIn()).distinct_draws = 2
    serve(BraketStandIn())
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_of_a_page(qlbmc, workplace, page):
    for _, language, text in EXAMPLE.findall(page.read_text()):
        if language == "toml":
            (workplace / "flow.toml").write_text(text)
            assert load_case("flow.toml").steps
        elif language == "python":
            if page.name != "other-tools.md":  # tests/tools has what those need, and runs them.
                exec(text, {})
        else:
            for line in textwrap.dedent(text).splitlines():
                command, *arguments = shlex.split(line)
                outcome = qlbmc(*(list_jobs()[-1] if word == "JOB" else word for word in arguments))
                assert (command, outcome.status) == ("qlbmc", 0), outcome.err


def test_the_examples_in_the_help_parse():
    lines = [line for command in COMMANDS.values() for line in re.findall(r"^  qlbmc (.*)", command.epilog, re.M)]
    assert len(lines) > 10
    for line in lines:
        case = getattr(build_parser().parse_args(shlex.split(line)), "case", None)
        assert case is None or (ROOT / case).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for path in re.findall(r"`((?:qlbm_compiler|passes|backends|tests|benchmarks)/[\w/.]*)`", text):
        assert (ROOT / path).exists(), path


def test_every_flag_pass_and_public_name_is_documented():
    def missing(names, page):
        return [name for name in names if not re.search(rf"(?<![\w-]){name}\b", (ROOT / "docs" / page).read_text())]

    flags = {
        action.option_strings[0]
        for command in COMMANDS.values()
        for action in command._actions
        if action.option_strings
    }
    assert missing(flags - {"-h"}, "commands.md") == []
    assert missing(default_passes(), "architecture.md") == []
    assert missing(set(qlbm_compiler.__all__) - {"__version__"}, "api.md") == []
