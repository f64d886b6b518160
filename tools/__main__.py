"""List the tools by job, or run one: `python -m tools NAME [ARGUMENT ...]`."""

import ast
import difflib
import runpy
import sys
from pathlib import Path

HERE = Path(__file__).parent


def summary(path: Path) -> str:
    """The first line of a module's docstring, read without importing what the module needs."""
    return (ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").partition("\n")[0]


def find_tools() -> dict[str, Path]:
    """A tool is a module with a `main` function, in one of the folders here."""
    paths = sorted(HERE.glob("*/*.py"))
    return {path.stem: path for path in paths if "\ndef main(" in path.read_text("utf-8")}


def listing(tools: dict[str, Path]) -> str:
    lines = ["usage: python -m tools NAME [ARGUMENT ...]", "NAME --help describes a tool."]
    for folder in dict.fromkeys(path.parent for path in tools.values()):
        lines += ["", f"{folder.name}: {summary(folder / '__init__.py')}"]
        lines += [f"  {p.stem:22}{summary(p)}" for p in tools.values() if p.parent == folder]
    return "\n".join(lines)


def main() -> None:
    tools = find_tools()
    if sys.argv[1:] in ([], ["-h"], ["--help"]):
        print(listing(tools))
        return
    name = sys.argv.pop(1)
    if name not in tools:
        guesses = "".join(
            f" Did you mean {near}?" for near in difflib.get_close_matches(name, tools, 1)
        )
        sys.exit(f"There is no tool named {name}.{guesses} `python -m tools` lists them.")
    path = tools[name]
    if "--help" in sys.argv and "argparse" not in path.read_text("utf-8"):
        print(ast.get_docstring(ast.parse(path.read_text("utf-8"))))
        return
    runpy.run_module(f"tools.{path.parent.name}.{name}", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
