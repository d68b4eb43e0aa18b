"""./run benchmarks [--write] [SECTION...]"""

import os

# One thread for us and for the peers alike. This must come before NumPy is loaded.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import re
from importlib import import_module

from benchmarks import output

SECTIONS = ["recordings", "synthetic", "coverage", "cells", "budget", "arms", "speed", "papers"]
SECTIONS += ["changes", "tools", "kinematics"]
SECTIONS += ["images", "cell", "depth", "bags", "operation", "nodes", "console"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run benchmarks")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--write", action="store_true", help="update docs/benchmarks.md and its plots"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    output.PLOTS = output.DOCS / "img" if arguments.write else output.CACHE
    page = output.DOCS / "benchmarks.md"
    for section in arguments.sections or SECTIONS:
        try:
            for name, table in import_module(f"benchmarks.{section}").run():
                print(f"\n## {name}\n\n{table}", flush=True)
                if arguments.write:
                    slot = f"<!-- {name} -->.*?<!-- end -->"
                    block = f"<!-- {name} -->\n{table}\n<!-- end -->"
                    page.write_text(
                        re.sub(slot, lambda _, new=block: new, page.read_text(), flags=re.S)
                    )
        except output.Skipped as reason:
            print(f"\n## {section}: skipped, since {reason}")


if __name__ == "__main__":
    main()
