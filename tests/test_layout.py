"""What `docs/architecture.md` says of the source's layout."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import hearthgrid as hg

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
FOLDERS = [name for name in re.findall(r"^\| `(\w+)/` \|", PAGE, re.MULTILINE) if name != "api"]
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*.py")
}


def imported_by(module):
    """Also what it imports inside a function, or only for a type checker."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for name in node.names:
                yield next(
                    each for each in ((*base, name.name), base, (*base, "__init__"), None) if each in (*TREES, None)
                )


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: set(imported_by(module)) - {None} for module in TREES}).static_order()
    assert set(order) == set(TREES)


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_file_and_folder_that_the_page_names_exists():
    paths = re.findall(rf"`((?:{'|'.join(FOLDERS)})/[\w/.]+)`", PAGE)
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_a_controller_is_still_found_as_the_first_manual_found_it():
    state = hg.Simulation("sofc-home").state
    assert state.crews[""].posts[0].controller is state.stacks[""].entries[0].controller
