"""The manual's snippets run, and print what it says."""

import contextlib
import doctest
import inspect
import io
import re
import shlex
import shutil
import tomllib
from typing import NamedTuple

import matplotlib.pyplot as plt
import pytest

import dcmstream
from dcmstream_services.arguments import build_parser
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
FENCE = re.compile(r"^(<!-- not run: .*-->\n)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


class Block(NamedTuple):
    skipped: str
    language: str
    code: str


def blocks(page):
    return [Block(*found) for found in FENCE.findall(page.read_text(encoding="utf-8"))]


def commands(text):
    """Return the arguments of each `dcmstream` command, up to any pipe or redirection."""
    lines = re.findall(r"^ *dcmstream (.*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(re.split(r" [|&>]", line)[0], comments=True) for line in lines]


def run_page(page, folder, languages, patch):
    names, printed = {}, None
    patch.chdir(folder)
    plt.switch_backend("agg")
    for block in blocks(page):
        if block.language == "text" and printed is not None:
            missing = set(block.code.splitlines()) - {"...", *map(str.rstrip, printed.splitlines())}
            assert not missing, f"{page.name} promises what is not in:\n{printed}"
        printed = None
        if block.language in languages and not block.skipped:
            with contextlib.redirect_stdout(io.StringIO()) as output:
                if block.language == "python":
                    exec(compile(block.code, page.name, "exec"), names)
                for arguments in commands(block.code) * (block.language == "sh"):
                    output.write(cli(*arguments).stdout)
            printed = output.getvalue()
    plt.close("all")


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory, compiled):
    folder = tmp_path_factory.mktemp("tutorial")
    with pytest.MonkeyPatch.context() as patch:
        run_page(TUTORIAL, folder, ("sh", "python"), patch)
    return folder


def test_the_tutorial_ends_in_a_report(tutorial):
    text = re.sub("<[^>]*>", " ", (tutorial / "seizure.html").read_text(encoding="utf-8"))
    assert "The likeliest onset is at A3" in text


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != TUTORIAL and any(b.language == "python" for b in blocks(p))],
    ids=lambda page: page.name,
)
def test_python_snippets_run(page, tutorial, tmp_path, monkeypatch):
    shutil.copytree(tutorial, tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    for block in blocks(page):
        if block.language == "python":
            compile(block.code, page.name, "exec")
    run_page(page, tmp_path, ("python",), monkeypatch)


def page_commands(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    indented = re.findall(r"^    dcmstream .*", text, re.MULTILINE)
    return commands("\n".join([*indented, *(b.code for b in blocks(page) if b.language == "sh")]))


@pytest.mark.parametrize("page", [*filter(page_commands, PAGES)], ids=lambda page: page.name)
def test_commands_parse(page):
    parser = build_parser()
    for arguments in page_commands(page):
        assert parser.parse_args(arguments).handler


@pytest.mark.parametrize(
    "code",
    [pytest.param(b.code, id=p.name) for p in PAGES for b in blocks(p) if b.language == "toml"],
)
def test_settings_load(code):
    assert dcmstream.load_config(**tomllib.loads(code)) != dcmstream.Config()


def public():
    for name in dcmstream.__all__:
        yield f"dcmstream.{name}", (value := getattr(dcmstream, name))
        for inner in value.__all__ if inspect.ismodule(value) else ():
            yield f"dcmstream.{name}.{inner}", getattr(value, inner)


def test_the_reference_has_every_public_name_and_argument():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    assert {f"dcmstream.{name}" for name in dcmstream.__all__} <= set(listed)
    unexplained = [
        f"{name}({argument})"
        for name, value in public()
        if inspect.isfunction(value) and name != "dcmstream.iter_results"  # those of `analyse`
        for argument in inspect.signature(value).parameters
        if not re.search(rf"^(\w+, )*\**{argument}(,| :|$)", inspect.getdoc(value), re.MULTILINE)
    ]
    assert unexplained == []


def test_the_examples_in_docstrings_run(compiled):
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name, value in public():
        if inspect.ismodule(value) or callable(value):
            runner.run(parser.get_doctest(inspect.getdoc(value) or "", {}, name, None, 0))
    assert runner.tries > 0
    assert runner.failures == 0
