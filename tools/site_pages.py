"""Run by MkDocs: shows README.md and CONTRIBUTING.md in the site, which holds only docs/."""

from pathlib import Path

import mkdocs_gen_files

ROOT = Path(__file__).resolve().parents[1]

for source, page in (("README.md", "index.md"), ("CONTRIBUTING.md", "contributing.md")):
    text = (ROOT / source).read_text(encoding="utf-8")
    with mkdocs_gen_files.open(page, "w") as file:
        file.write(text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md"))
