"""Which legacy code page a file has. It marks none, so the guess is announced."""

import logging
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from agent.errors import InputError

# By how common they are, which settles ties.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1254", "cp1253"),
    *("cp1257", "cp1255", "cp1256", "cp874", "mac_roman", "cp850"),
)
# Western text has its accents and signs one or two at a time, and few signs inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[A-Za-z][^\x00-\x7fÀ-ÿŠšŽžŒœ’–—\u00a0·µ][A-Za-z]|[a-z][À-ÞŠŽŒŸ]"
)
_SIGN_IN_WORD = re.compile(r"[^\W\d](?:[^\w\s\x00-\x7f’–—·]|[¹²³¼½¾])[^\W\d]")


def guess_code_page(path: Path, lines: Iterable[bytes]) -> str:
    """The likely encoding of `lines`, the bytes of the file `path`, which is not UTF-8."""
    non_ascii = dict.fromkeys(islice((line for line in lines if not line.isascii()), 2000))
    sample = b"".join(non_ascii)
    _refuse_mixture(path, non_ascii)
    page = "cp1252" if _looks_western(sample) else _most_likely_page(path, sample)
    word = next((w for w in re.split(r"[,;\t\n\"]", sample.decode(page)) if not w.isascii()), "")
    logging.getLogger("decagent").warning(
        "%s is not UTF-8 and is read as %s. If %r is not what it says, save it as UTF-8 or, "
        "for a data file, set problem.encoding.",
        *(path, page, word.strip()[:40]),
    )
    return page


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _looks_western(sample: bytes) -> bool:
    return _decodes(sample, "cp1252") and not _NOT_WESTERN.search(sample.decode("cp1252"))


def _refuse_mixture(path: Path, lines: Iterable[bytes]) -> None:
    """Rows pasted together from two encodings would turn one category into two."""
    for line in lines:
        if _decodes(line, "utf-8") and re.search(rb"\xc3[\x80-\xbf]|\xe2\x80", line):
            raise InputError(
                f"{path} mixes UTF-8, as in {line.decode().strip()[:60]!r}, with another encoding. "
                "Save all of it as UTF-8, or, for a data file, set problem.encoding."
            )


def _most_likely_page(path: Path, sample: bytes) -> str:
    # Digits and delimiters say nothing about the language, and would drown the words.
    words = b" ".join(word for word in re.split(rb"[,;\t\n\"]", sample) if not word.isascii())
    scores = {}
    for page in _CODE_PAGES:
        match = from_bytes(words, cp_isolation=[page]).best() if _decodes(sample, page) else None
        if match is not None:
            signs = len(_SIGN_IN_WORD.findall(sample.decode(page)))
            scores[page] = (signs, round(match.chaos, 2), -round(match.coherence, 1))
    if not scores:
        raise InputError(
            f"{path} is not UTF-8, and its encoding cannot be told. Save it as UTF-8, or, for a "
            'data file, set problem.encoding, such as "cp1252".'
        )
    return min(scores, key=scores.__getitem__)
