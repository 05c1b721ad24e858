"""The lines of a log that come nearest to something that is not in it, for a message."""

import re
from collections import deque
from difflib import SequenceMatcher, get_close_matches

from r2service._simulator.reading.logs import Line, Log

_LINES = 3
_VOCABULARY = 5000
_WORD = re.compile(r"[^\W\d_]{1,40}")


def nearest_lines(log: Log, wanted: str) -> tuple[list[Line], bool]:
    """Return the lines most like the words in `wanted`, and True; or else the last lines, and False."""
    kinds: dict[tuple[str, ...], int] = {}  # for each series of words, the last line that has it
    for place, text in deque(log.blocks(), maxlen=2):  # of a long log, only the end is searched
        for line in re.finditer(r"^[^\S\n]*\S.*", text, re.MULTILINE):
            kinds[tuple(_WORD.findall(line[0][:500].lower()))] = place + line.start()
    vocabulary = list(dict.fromkeys(word for kind in kinds for word in kind))[-_VOCABULARY:]
    likeness = {
        close: SequenceMatcher(None, word, close).ratio()
        for word in _WORD.findall(wanted.lower())[:10]
        for close in get_close_matches(word, vocabulary, n=5, cutoff=0.7)
    }
    scores = [(sum(likeness.get(word, 0) for word in set(kind)), place) for kind, place in kinds.items()]
    best = [place for score, place in sorted(scores, reverse=True)[:_LINES] if score]
    return [log.line(place) for place in best or sorted(kinds.values())[-2:]], bool(best)
