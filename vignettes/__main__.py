"""Run the vignettes and rewrite their pages and figures."""

import argparse
import difflib
import sys
from pathlib import Path

import matplotlib

from . import NAMES
from .render import figure_paths, render

FOLDER = Path(__file__).parent


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m vignettes", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if one is stale")
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no vignette named {', '.join(sorted(unknown))}")
    matplotlib.use("Agg")
    stale = []
    for name in args.names or NAMES:
        page = FOLDER / f"{name}.md"
        text = render(page.with_suffix(".py"), save_figures=not args.check)
        if not args.check:
            page.write_text(text, encoding="utf-8", newline="\n")
            print(f"{page.name}: written", flush=True)
        elif problems := _problems(page, text):
            print(f"{page.name}: stale", *problems, sep="\n", flush=True)
            stale.append(name)
        else:
            print(f"{page.name}: up to date", flush=True)
    if stale:
        print(f"To rebuild: python -m vignettes {' '.join(stale)}")
    return int(bool(stale))


def _problems(page: Path, text: str) -> list[str]:
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    changes = difflib.unified_diff(old.split("\n"), text.split("\n"), "page", "now", lineterm="")
    missing = [f"{path} is missing" for path in figure_paths(text) if not (FOLDER / path).exists()]
    return [*changes, *missing]


if __name__ == "__main__":
    sys.exit(main())
