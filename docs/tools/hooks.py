"""What MkDocs calls as it builds the site. Chiefly, these hooks show the tutorial's notebook as a page."""

import base64
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

NOTEBOOK = Path(__file__).parents[1] / "tutorial.ipynb"
_DOWNLOAD = f'You can <a href="../{NOTEBOOK.name}" download>download this page as a notebook</a>, and run it.'


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the notebook's page and its charts to the site."""
    charts: dict[str, bytes] = {}
    title, *cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    blocks = ["".join(title["source"]), _DOWNLOAD]
    blocks += [block for cell in cells for block in _blocks(cell, charts)]
    files.append(File.generated(config, "tutorial.md", content="\n\n".join(blocks)))
    for name, picture in charts.items():
        files.append(File.generated(config, name, content=picture))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Lead links to the notebook to its page."""
    return markdown.replace(f"]({NOTEBOOK.name})", "](tutorial.md)")


def on_page_content(html: str, **_: Any) -> str:
    """Drop the backslash that keeps a bar from ending a table's cell. In code, MkDocs would show it."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)


def _blocks(cell: dict[str, Any], charts: dict[str, bytes]) -> Iterator[str]:
    """Give a cell and its outputs as Markdown, and add its pictures to `charts`."""
    source = "".join(cell["source"])
    yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
    for output in cell.get("outputs", []):
        forms = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in forms:
            name = f"tutorial/chart-{len(charts) + 1}.png"
            charts[name] = base64.b64decode("".join(forms["image/png"]))
            yield f"![The chart that the code above draws]({name})"
        elif "text/html" in forms:
            # The theme styles only those tables that have no class.
            html = re.sub(r"<table[^>]*>", "<table>", "".join(forms["text/html"]))
            yield f'<div class="output">{html}</div>'
        else:
            yield f"```text\n{''.join(forms['text/plain'])}\n```"
