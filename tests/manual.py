"""The examples in the manual. As a script, it runs those of one page in the current folder."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def run(page):
    namespace = {"__name__": "__main__"}
    for number, code in enumerate(examples(page), 1):
        exec(compile(code, f"{page}, example {number}", "exec"), namespace)


if __name__ == "__main__":
    run(sys.argv[1])
