"""The examples in the README and docs/ run, and print what they show.

A block under `<!-- file: NAME -->` is saved as that file. In a console block each `$` line is run,
and every line that is shown below it, except `...`, must be in its output.
"""

import re
import shlex

import pytest
from drift import same_line
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, cli, tmp_path):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for name, language, body in BLOCK.findall(text):
        if name:
            (tmp_path / name).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, {})
        elif language == "console":
            for example in re.split(r"^\$ ", body.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
                command, *shown = example.splitlines()
                status, out, errors = cli(*shlex.split(command)[1:])
                assert status == 0, errors
                for line in set(shown) - {"...", ""}:
                    assert any(same_line(line, own) for own in out.splitlines()), (line, out)
