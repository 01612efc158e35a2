"""Measure speed and memory, and print the tables of docs/performance.md.

Run ``python benchmarks/speed.py`` on an idle machine, or name some sections. Each runs in a process
of its own. The exit status is 1 if a target is missed or answers disagree.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from _measure import describe_machine

SECTIONS = {
    path.stem[len("speed_") :]: path for path in sorted(Path(__file__).parent.glob("speed_*.py"))
}


def main() -> int:
    """Run the sections and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {sorted(unknown)}")
    print(describe_machine("scipy", "pandas", "surpyval"))
    missed = []
    for name in chosen:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, SECTIONS[name]], check=False).returncode:
            missed.append(name)
    print(f"Missed: {', '.join(missed)}" if missed else "All targets met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
