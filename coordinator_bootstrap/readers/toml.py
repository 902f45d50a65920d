"""TOML as editors save it. The usual hints get a message that shows the line and the fix."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.errors import InputError
from coordinator_bootstrap.readers.text import read_text

_STRING_OR_COMMENT = re.compile(
    r'''("""(?:\\.|[^\\])*?"""|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)''', re.DOTALL
)
# Pasting from a web page or a word processor brings these along, unseen.
_ODD_SPACES = str.maketrans("\u00a0\u2002\u2003\u2009\u202f\u3000", " " * 6, "\ufeff\u200b\u2060")
_BACKSLASH = (
    "In double quotes a backslash starts an escape. Write a path with forward slashes, or put it "
    "in single quotes."
)
_COMMON_MISTAKES = (
    (r"[“”„‘’«»]", 'These quotes are typographic. Use straight ones: ".'),
    (r'"[^"]*\\', _BACKSLASH),
    (r"=\s*[-+]?[1-9]\d{0,2}([, ']\d{3})+\s*$", "Write thousands as 1_000, and decimals as 1.5."),
    (r"=\s*[-+]?\d+,\d+", "Write numbers with a decimal point, not a comma."),
    (r"=\s*[−–]", "This minus sign is typographic. Use a plain one: -."),
    (r"=\s*[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?\s*$", "A decimal point needs a digit on both sides."),
    (r"=\s*[-+]?0\d+\s*$", "A number cannot start with 0."),
    (r"=\s*[\d.]+\s*%", "Write a share as a number, such as 0.2 for 20%."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*$", "Write true or false, in lower case."),
    (r"=\s*$", "The value is missing. Give one, or delete the line."),
    (r"^\s*(;|//)", "A comment starts with #."),
    (r"^\s*[\w.-]+\s*:", "Write key = value, with an equals sign."),
    (r"^\s*\[[^\]]*$", "The table's name lacks its closing bracket."),
    (r'^[^"]*"[^"]*$', "A quote opens and is never closed."),
    (r"=\s*\[?\s*[A-Za-z_./\\~]", 'Text goes in quotes, as in name = "text".'),
    (r"[;,]\s*$", "Remove the mark at the end of the line."),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables and keys of the TOML file `path`. Bad syntax raises an InputError."""
    text = read_text(path)
    if text.startswith("{\\rtf"):
        raise InputError(f"{path} was saved as rich text. Save it as plain text.")
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [part.translate(_ODD_SPACES) for part in parts[::2]]
    text = "".join(parts)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from error
    except RecursionError as error:
        raise InputError(f"{path} nests lists or tables too deeply.") from error
    _refuse_accidental_escapes(path, text)
    return document


def _strings(text: str) -> Iterator[re.Match[str]]:
    return (match for match in _STRING_OR_COMMENT.finditer(text) if match[0].startswith('"'))


def _refuse_accidental_escapes(path: Path, text: str) -> None:
    """ "data\\new.csv" is valid TOML, with a line break where the user meant a folder."""
    for match in _strings(text):
        if re.search(r"\\[bfnrt].*\.\w", match[0].replace("\\\\", "")):
            number = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}, line {number}: {match[0]}\n{_BACKSLASH}")


def _explain(path: Path, text: str, error: str) -> str:
    lines = text.rstrip("\n").split("\n")
    reason, _, place = error.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    code = _STRING_OR_COMMENT.sub(lambda part: "" if part[0][0] == "#" else part[0], line)
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        advice = "This is given twice. Keep one, and put all keys of a table under one heading."
    elif reason.startswith("Unclosed array"):
        advice = "A list on this line or above lacks a comma or its closing bracket."
    else:
        hints = (advice for pattern, advice in _COMMON_MISTAKES if re.search(pattern, code))
        advice = next(hints, f"This is not valid TOML: {reason[:1].lower()}{reason[1:]}.")
    return f"{path}, line {number}: {line.strip()[:120]}\n{advice}"
