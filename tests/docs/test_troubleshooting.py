"""An operator searches the troubleshooting page for the words in the journal."""

import ast
import re

from tests.support.needs import ROOT

PACKAGES = ("bandwatch", "bandwatch_cli", "bandwatch_tools", "fusion_host", "node_agent", "sdr")


def test_every_quoted_message_is_one_that_the_product_prints():
    texts = "\n".join(
        node.value
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    page = (ROOT / "docs/troubleshooting.md").read_text()
    tables = re.findall(r"(?m)^\| message \|.*\n.*\n((?:\|.*\n)+)", page)
    messages = re.findall(r"(?m)^\| `(.+?)` \|", "".join(tables))
    assert len(messages) == "".join(tables).count("\n") > 0
    parts = [part.strip() for message in messages for part in message.split("…")]
    assert [part for part in parts if part not in texts] == []
