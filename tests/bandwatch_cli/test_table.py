import ast
import json

import pytest

from bandwatch_cli.columns import field
from bandwatch_cli.table import Table, print_rows
from tests.support.needs import ROOT

ROWS = [
    {"name": "=a\x1b", "count": 1, "parts": {"x": 1}},
    {"name": "b", "count": 123456, "parts": ()},
]
COLUMNS = (field("name", left=True), field("count"))


def test_known_rows_are_fitted_and_cannot_steer_the_terminal(capsys):
    print_rows(ROWS, "table", COLUMNS)
    assert capsys.readouterr().out.splitlines() == [
        "name     count",
        "=a\\x1b       1",
        "b       123456",
    ]


def test_json_and_csv_hold_every_field(capsys):
    print_rows(ROWS[:1], "json", COLUMNS)
    assert json.loads(capsys.readouterr().out) == ROWS[0]
    print_rows(ROWS, "csv", COLUMNS)
    assert capsys.readouterr().out == 'name,count,parts\n\'=a\\x1b,1,"{""x"": 1}"\nb,123456,[]\n'


@pytest.mark.parametrize(("form", "headings"), [("table", 1), ("csv", 1), ("json", 0)])
def test_each_row_is_out_before_the_next_is_made_under_one_heading(capsys, form, headings):
    def rows():
        for row in ROWS:
            yield row
            assert capsys.readouterr().out.count("\n") == 1

    table = Table(form, COLUMNS)
    table.print([], fields=ROWS[0])
    assert capsys.readouterr().out.count("\n") == headings
    table.print(rows())


def test_no_command_imports_another():
    folder = ROOT / "bandwatch_cli/commands"
    for path in folder.rglob("*.py"):
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and "bandwatch_cli.commands" in node.module:
                assert node.module.split(".")[2:3] == [own], path
