"""Text that is not Unicode, and so does not say which letters its bytes are.

Code pages agree on digits and on unaccented letters. A word is taken as Western European
(Windows-1252) where it looks like that. Elsewhere its letters become �, never wrong ones.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from skydot._base.errors import InputError

UNKNOWN = "\ufffd"
_SIGNS = "\xa0°µ²³±×·€£–—‘’“”„«»…©®§"
_WORD = re.compile(r"(?<![A-Za-z\x80-\uffff])[A-Za-z]*[^\x00-\x7f][A-Za-z\x80-\uffff]*")
_ADVICE = "save the file as UTF-8"


class Legacy(str):
    """Text from a code page."""


def from_code_page(western: str) -> Legacy:
    def checked(word: re.Match[str]) -> str:
        return word[0] if _looks_western(word[0]) else re.sub(r"[^\x00-\x7f]", UNKNOWN, word[0])

    return Legacy(_WORD.sub(checked, western))


def check_names(names: Any, legacy: bool) -> None:
    """For text that is kept: in ``names`` or its lists and tables, read from a file."""
    texts = [each for each in _texts(names) if not each.isascii()] if legacy else []
    for text in texts:
        if UNKNOWN in text:
            raise InputError(
                f"the letters of {text[:60]!r} are in a legacy code page that cannot be told from "
                f"others; {_ADVICE}"
            )
    for text in texts:
        for page in ("cp1250", "cp1254"):  # Central European, and Turkish.
            if (other := text.encode("cp1252", "replace").decode(page, "replace")) != text and (
                UNKNOWN not in other
            ):
                warnings.warn(
                    f"read {text[:60]!r} as Western European, but in the code page {page} it is "
                    f"{other[:60]!r}; {_ADVICE}",
                    stacklevel=1,
                )
                return


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for each in [*value, *value.values()] if isinstance(value, Mapping) else value:
            yield from _texts(each)


def _looks_western(word: str) -> bool:
    """A few accents among plain letters, and signs only at the ends of words."""
    parts = [part.strip(_SIGNS) for part in re.split("[\xa0’–—·°µ]", word)]
    if re.search("^[£³][A-Za-zÀ-ÿ]|[A-Za-zÀ-ÿ]{2}[³§]|[^\x00-\x7f\xa0]{4}", word):
        return False
    return all(map(_is_western_word, filter(None, parts)))


def _is_western_word(word: str) -> bool:
    accents = len(re.findall("[^A-Za-z]", word))
    if not accents or word in "àÀéÉèÈåÅøØöÖáÁíÍ":
        return len(word) == 1 or not accents
    if not word.isalpha() or accents == len(word) or re.search("[ƒˆŸ]|[^A-Za-z]{3}", word):
        return False
    return not re.search("[a-zß-ÿ][À-ÞŠŒŽ]", word)
