"""Rebuild the shipped files: `python -m datasets`."""

import argparse
import re
from pathlib import Path

from . import SCRIPTS, calibration, files


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m datasets", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(SCRIPTS)}; by default all")
    parser.add_argument("--search", action="store_true", help="only print the seeds to use")
    parser.add_argument("--codebooks", action="store_true", help="also rewrite their tables")
    args = parser.parse_args()
    if unknown := set(args.names) - set(SCRIPTS):
        parser.error(f"no script for {', '.join(sorted(unknown))}")
    for name in args.names or SCRIPTS:
        script = SCRIPTS[name]
        if args.search:
            print(f"{name}: seed {calibration.first_seed(script)}", flush=True)
            continue
        changed = files.write(name, script.simulate(script.SEED))
        print(f"{name}: {'written' if changed else 'unchanged'}", flush=True)
        if args.codebooks:
            _replace_table(Path(__file__).with_name(f"{name}.md"), calibration.table(script, 200))


def _replace_table(codebook: Path, table: str) -> None:
    between = r"(?s)(?<=<!-- table -->\n).*(?=<!-- end -->)"
    text = re.sub(between, f"\n{table}\n\n", codebook.read_text(encoding="utf-8"))
    codebook.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
