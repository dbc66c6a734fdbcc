"""Run pages of the manual, and replace their figures by those that their own scripts draw."""

import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

from typer.testing import CliRunner

from ocp_dissim.cli import app

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run(page: Path) -> None:
    """Run its blocks in order, in the working folder. The first line of TOML names its file."""
    names: dict[str, Any] = {}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(text.split()[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        else:
            for line in re.findall(r"(?:^|bin/)ocp-dissim ([^#\n]*)", text, re.MULTILINE):
                result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
                assert result.exit_code == 0, (line, result.output)


def main() -> None:
    for page in [Path(each).resolve() for each in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
        text = page.read_text("utf-8")
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            run(page)
            for figure in Path().glob("*.png"):
                if f"figures/{figure.name})" in text:
                    shutil.copy(figure, DOCS / "figures")


if __name__ == "__main__":
    main()
