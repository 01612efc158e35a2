"""Hooks for MkDocs that show what the manual's examples print and draw, and render its formulas.

As a script, it runs the examples of one page in the current folder, and writes their results.
"""

import base64
import contextlib
import html
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parent.parent / "docs"
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n", re.M | re.S)
FORMULA = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.M | re.S)

_results: dict[Path, list[str]] = {}


def _figures() -> list[str]:
    """Close the open figures, and return them as images."""
    if (plt := sys.modules.get("matplotlib.pyplot")) is None:
        return []
    images = []
    for number in plt.get_fignums():
        plt.figure(number).savefig(buffer := io.BytesIO(), format="png", dpi=90)
        data = base64.b64encode(buffer.getvalue()).decode()
        images.append(f'<p><img alt="What the code draws" src="data:image/png;base64,{data}"></p>')
    plt.close("all")
    return images


def _run_here(page: Path) -> list[str]:
    namespace, results = {"__name__": "__main__"}, []
    for number, code in enumerate(EXAMPLE.findall(page.read_text("utf-8")), 1):
        with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
        text = html.escape(out.getvalue().rstrip())
        shown = [f'<pre class="output"><code>{text}</code></pre>'] if text else []
        results.append("\n\n".join(shown + _figures()))
    return results


def run(page: Path) -> list[str]:
    """Run a page's examples in a new process and folder, and return each one's result as HTML."""
    with tempfile.TemporaryDirectory() as folder:
        for log in DOCS.glob("*.csv"):
            shutil.copy(log, folder)
        command = [sys.executable, "-W", "error::RuntimeWarning", __file__, page, "results.json"]
        environment = os.environ | {"MPLBACKEND": "agg"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"An example in {page.name} failed:\n{done.stderr}")
        return list(json.loads(Path(folder, "results.json").read_text()))


def on_pre_build(**_: Any) -> None:
    """Run the examples of all pages, two pages at a time."""
    pages = [page for page in DOCS.glob("*.md") if EXAMPLE.search(page.read_text("utf-8"))]
    with ThreadPoolExecutor(2) as pool:
        _results.update(zip(pages, pool.map(run, pages), strict=True))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Put each result below its example, and turn formulas into MathML, which needs no script."""
    from latex2mathml.converter import convert

    def formula(match: re.Match[str]) -> str:
        return f'<div class="formula">{convert(match[1], display="block")}</div>'

    results = iter(_results.get(DOCS / page.file.src_uri, ()))
    markdown = FORMULA.sub(formula, markdown)
    return EXAMPLE.sub(lambda match: f"{match[0]}\n{next(results)}\n", markdown)


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_run_here(Path(sys.argv[1]))))
