"""Writes docs/config.md from the code. Run: python -m tests.api.config_reference"""

from pathlib import Path

from coordinator_bootstrap.data.synthetic_sets import SyntheticSettings
from decagent.inspection import catalogue
from decagent.inspection.config_keys import keys_of

PAGE = Path(__file__).resolve().parents[3] / "docs" / "config.md"
HEAD = """\
# net.toml

Every key. `python -m tests.api.config_reference` writes this page from the code, and
`decagent list config` prints the same keys.

```toml
[network]
agents = 10

[problem]
objective = "least-squares"
data = "patients.csv"
```

These three keys are required. Paths are relative to the file. An unknown key is an error that
suggests the nearest one. `--set section.key=value` overrides a key on the command line, and
`config={"section.key": value}` does so [in Python](python.md). A key whose default is blank is
unset or empty.
"""
NOTES = {
    "[network]": "See [Networks](networks.md).",
    "[problem]": "The agents minimize the sum of the loss over all rows, plus the penalties. "
    "See [Data](data.md), and [Extending](extending.md) for a loss of your own.",
    "[algorithm]": "It also takes [the method's own settings](#settings-of-the-methods).",
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def cells(key):
    default = key.default if key.default in ("", "required") else f"`{key.default}`"
    return [f"`{key.name}`", default, key.values, key.about]


def page():
    header, parts = ["Key", "Default", "Values", "Meaning"], [HEAD.strip()]
    for name, _, keys in catalogue.sections():
        parts += [f"## {name.capitalize()}", NOTES.get(name), table(header, map(cells, keys))]
    methods = [[f"`{m.name}`", *cells(key)] for m in catalogue.methods() for key in m.keys]
    options = [[f"`{o.name}`", *cells(key)[:2]] for o in catalogue.objectives() for key in o.keys]
    synthetic = [[row[0], *row[2:]] for row in map(cells, keys_of(SyntheticSettings))]
    parts += [
        "## Settings of the methods",
        'They go under `[algorithm]`. The agents work out an `"auto"` one from their own data.',
        table(["Method", *header], methods),
        "## Options of the objectives",
        "They go under `[problem]`.",
        table(["Objective", *header[:2]], options),
        "## [problem.synthetic]",
        "[Data](data.md#named-data-sets) lists the keys that each data set takes, with defaults.",
        table(["Key", *header[2:]], synthetic),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
