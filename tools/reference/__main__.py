"""python -m tools.reference: rewrites every generated page."""

from tools.reference import FOLDER, NAMES, text_of

for name in NAMES:
    (FOLDER / f"{name}.md").write_text(text_of(name), encoding="utf-8")
