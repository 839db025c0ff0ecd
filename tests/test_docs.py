import doctest
import re
from typing import get_args

import pytest
import typer
from fastapi import FastAPI

from breakoutd import telemetry
from breakoutd.api import app
from breakoutd.cli import main
from breakoutd.errors import Cause
from breakoutd.events import Event
from breakoutd.feeds.formats import FORMAT_NAMES
from breakoutd.feeds.reasons import REASONS
from breakoutd.rules import PROCESS_LABELS, Merge, Rule
from breakoutd.settings import load_settings
from tests.needs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)
FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    for name, command in typer.main.get_command(main.app).commands.items()
}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    links = [
        (page, *link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert links
    broken = []
    for page, path, anchor in links:
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page_and_the_code_names_no_other():
    names = {page.name for page in PAGES[1:]}
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text())) == names
    files = [*(ROOT / "service").rglob("*.py"), *(ROOT / "deploy").rglob("*.y*ml")]
    assert set() < {name for file in files for name in re.findall(r"docs/([\w-]+\.md)", file.read_text())} <= names


@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name)
def test_examples_print_what_they_show(page):
    examples = doctest.DocTestParser().get_doctest(page.read_text().replace("```", ""), {}, page.name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_examples_of_settings_load(tmp_path):
    examples = re.findall(r"^```toml\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        assert load_settings(tmp_path / "example.toml").model_fields_set


def test_every_flag_is_named_and_every_example_uses_its_own_commands_flags():
    assert set().union(*FLAGS.values()) - set(re.findall(r"--[a-z-]+", MANUAL)) == set()
    examples = re.findall(r"(?:^|`)breakoutd ([a-z]+) +((?:[A-Z-]|\S+\.csv)[^`#\n]*)", MANUAL, re.MULTILINE)
    assert {command for command, _ in examples} == FLAGS.keys()
    for command, arguments in examples:
        assert set(re.findall(r"--[a-z-]+", arguments)) <= {"--help", *FLAGS[command]}, (command, arguments)


def public_routes():
    api = FastAPI()
    for router in (*app.OPEN, *app.READING, *app.WRITING):
        api.include_router(router)
    return [f"{method.upper()} {path}" for path, methods in api.openapi()["paths"].items() for method in methods]


def exported_metrics():
    families = [family for family in telemetry.REGISTRY.collect() if "_process_" not in family.name]
    return [family.name.removeprefix("breakoutd_") + "_total" * (family.type == "counter") for family in families]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", public_routes()),
        ("api.md", Event.model_fields.keys() - {"schema_version"}),
        ("rules.md", [*Rule.model_fields, *Merge.model_fields]),
        ("services.md", PROCESS_LABELS),
        ("feeds.md", [*FORMAT_NAMES, *REASONS]),
        ("operations.md", [*exported_metrics(), *get_args(Cause)]),
    ],
    ids=["routes", "event", "rules", "process labels", "feeds", "metrics"],
)
def test_a_page_names_all_of_its_subject(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert names
    assert [name for name in names if not re.search(rf"`{re.escape(name)}[`?{{]", text)] == []
