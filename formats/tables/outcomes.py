"""Which requests of a log failed, by the columns that say so."""

import re
from http import HTTPStatus
from typing import NamedTuple

from .cells import MISSING_WORDS
from .columns import Columns
from .doubts import Doubt

FAILURE = re.compile(
    r"time.?out|timed.?out|(?<!no )(?<!no_)(fail|err)|lost|loss|drop|refus|reset|abort|cancel|kill"
    r"|unreach|unavail|reject|denied|exception|crash|exceed|expired|throttl|not.?ok|unsuccess"
    r"|no.?(reply|answer|response)|non.http|^(ko|nok|false|no|down|bad|\*|inf(inity)?)$"
    r"|^(>|t/o$|dnf$|[45]xx$|[✗✘❌]$)"
)
_SUCCESS = re.compile(
    r"ok|okay|succe\w+|pass(ed)?|true|yes|done|complete\w*|finished|good|up|[23]xx|✓|no.err\w*"
)
_TRUE, _FALSE = (
    {"true", "yes", "y", "t", "1", "1.0", "wahr", "vrai"},
    {"false", "no", "n", "f", "0", "0.0", "falsch", "faux"},
)
_BLANK = {"", "<nil>", "nil", "(null)", "[]", "{}", *MISSING_WORDS}
_HTTP_CODES = {0, 499, *HTTPStatus, *range(520, 531)}
_OWNER = r"(^|\.)(is |was |has |request |req |http )?"
_GOOD_FLAGS = (
    rf"{_OWNER}(succe\w+|ok|passed|completed|received|reachable|erfolg|expected response)$"
)
_BAD_FLAGS = rf"{_OWNER}(failed|failure|err(ors?)?|timeout|timed ?out|lost|dropped|exception)"
_EXIT_CODES = r"(^|\.)((exit|return|error) ?(codes?|status|val)|rc|errno)$"
_STATUSES = r"status|^state$|result$|outcome|(^|response ?|http ?|grpc )code$|^response$"


class Outcomes(NamedTuple):
    failed: list[bool]
    columns: list[str]  # Those that showed failures.
    doubts: list[Doubt]


def outcomes(columns: Columns, measured: int, failures: str | None) -> Outcomes:
    """``failures`` lists the statuses that are such, in place of the usual ones."""
    verdicts: dict[int, set[str]] = {}
    cells = {
        place: [(text or "").lower() for text in columns.texts(place)]
        for place in columns.matching("|".join([_GOOD_FLAGS, _BAD_FLAGS, _EXIT_CODES, _STATUSES]))
        if place != measured
    }
    doubts: list[Doubt] = []
    for place, own in cells.items():
        seen = set(own) - _BLANK - set(map(str.lower, columns.summaries.values()))
        if failures is not None:
            verdicts[place] = {each.strip() for each in failures.lower().split(",")} - {"none"}
        elif place in columns.matching(_GOOD_FLAGS) and seen and seen <= _TRUE | _FALSE:
            verdicts, doubts = {place: _FALSE}, []  # The tool's own verdict, which a 404 may pass.
            break
        elif place in columns.matching(_EXIT_CODES):
            verdicts[place] = seen - _FALSE
        elif place in columns.matching(_BAD_FLAGS):
            setting = any(re.fullmatch(r"[\d.]+ ?m?s?", e) for e in seen - _TRUE - _FALSE)
            texts = {each for each in seen - _FALSE if not _SUCCESS.fullmatch(each)}
            verdicts[place] = set() if setting else texts | (seen & _TRUE)
        else:
            verdicts[place], unclear = _judged(seen)
            if unclear:
                text = (
                    f"took {', '.join(map(repr, unclear[:4]))} in {columns.name(place)!r} for "
                    "successes; name those that are failures with"
                )
                doubts.append(Doubt(text, "failed"))
    flags = {place: [each in bad for each in cells[place]] for place, bad in verdicts.items()}
    failed = [any(row) for row in zip(*flags.values(), strict=True)] or [False] * len(columns.rows)
    return Outcomes(failed, [columns.name(n) for n, own in flags.items() if any(own)], doubts)


def _judged(statuses: set[str]) -> tuple[set[str], list[str]]:
    """The failures, and those that cannot be told."""
    codes = {e: int(found[1]) for e in statuses if (found := re.match(r"(\d{1,3})(\.0| .*)?$", e))}
    # Other numbers may be in the 400s too.
    http = set(codes.values()) <= _HTTP_CODES and any(100 <= code < 400 for code in codes.values())
    bad = {each for each in statuses if FAILURE.search(each)}
    bad |= {each for each, code in codes.items() if http and not 100 <= code < 400}
    unclear = statuses - bad - (codes.keys() if http else set())
    unclear = {each for each in unclear if not _SUCCESS.fullmatch(each)}
    return bad, sorted(unclear) if 1 < len(statuses) <= 20 else []
