"""The benchmark, as Markdown: `python benchmarks/run.py [SECTION ...]`, on a quiet machine."""

import argparse
import os
import platform

import growth
import labels
import lasting
import peers
import reach
import scaling
from common import Skip

SECTIONS = {
    "baseline": peers.baseline,
    "scip": peers.scip,
    "local": peers.local,
    "hard": scaling.hard,
    "losses": scaling.losses,
    "size": scaling.size,
    "hardware": scaling.hardware,
    "logs": lasting.logs,
    "hard-logs": lasting.hard_logs,
    "other-rules": lasting.other_rules,
    "labels": labels.labels,
    "growth": growth.main,
    "reach": reach.reach,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for name in names:
        print(f"## {name}\n", flush=True)
        try:
            SECTIONS[name]()
        except Skip as reason:
            print(f"Skipped: {reason}.\n")


if __name__ == "__main__":
    main()
