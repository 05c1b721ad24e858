"""Common typing mistakes in a spec file, each with a message that gives the cause and the fix."""

import re
import unicodedata
from collections.abc import Container

import numpy as np

from r2service import _limits
from r2service._spec.validation import shown

_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
_BAD_ESCAPE = re.compile(r'(?<!\\)(?:\\\\)*\\(?![\\"/btnfr]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_CONTROLS = r"\x08\t\n\f\r"
_ESCAPED_PATH = re.compile(
    rf"(?:[A-Za-z]:|\.\.?|\{{spec_dir\}})[{_CONTROLS}]|[\w.\-/\\]+(?:[{_CONTROLS}][\w.\-/\\]*)+\.\w{{1,4}}\Z"
)
_COMMA_LIST = re.compile(r"""\b(\w{1,100})["']?\s*[=:]\s*\[\s*((?:-?\d+(?:,\d+)?,\s+)+-?\d+(?:,\d+)?)\s*\]""")
# A string may also end with its line or the file. Otherwise unclosed ones would take quadratic time.
_ANY_STRING_OR_COMMENT = re.compile(
    r'"""[^"\\]*(?:(?:\\.|"(?!""))[^"\\]*)*"{0,5}'
    r"|'''[^']*(?:'(?!'')[^']*)*'{0,5}"
    r"""|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{_limits.SPEC_DEPTH}}}")

TOO_DEEP = f"lists or tables are nested more than {_limits.SPEC_DEPTH} levels deep; a spec needs only a few"

BACKSLASH = r"a backslash in double quotes starts an escape; write C:/tools/run.exe or C:\\tools\\run.exe"

_ANY = {
    "[\u2018-\u201f\u00ab\u00bb]": 'curly quotes, as word processors make them; type straight ones (")',
    "[\u2212\u2013\u2014]": "a typographic dash; type a plain minus sign (-)",
    r"[=:]\s*[-+]?\d[\d.]*,\d": "a comma in a number; write 0.5 or 2000, with no thousands separator",
    r"[=:\[,]\s*[-+]?(?:\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side, as in 0.5 and 4.0",
    r"[=:\[,]\s*(?:True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"[=:]\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*(?![eE][-+\d])[^\W\d_]": "a number takes no unit or suffix",
}
_TOML = {
    r"^\s*(?:\"\"|'')\s*#?$|^[^=\"']*(?:[<>]|==)": 'a constraint needs a name and quotes: fits = "a <= b"',
    r'=\s*""[^\s,\]}#"][^"]*""': "within double quotes, a choice takes single ones: \"alloy == 'steel'\"",
    r"=\s*(?:\(|[-+]?[\w.]+\s*[-+*/^<>(%])[^\"']*$": 'a formula or text needs double quotes, as in "a / b"',
    r"^\s*(?://|;|%)": "a comment starts with #",
    r"^\s*[\w\"-]+\s*:": "TOML has = between a key and its value",
    r"^[^=]*(?:[^\x00-\x7f]|\w +\w)[^=]*=": "a name with spaces or letters beyond A to Z needs double quotes",
    r"=\s*\[?\s*(?!(?:true|false|inf|nan)\b)[^\W\d]": 'text needs double quotes, as in "minimize"',
    r"\{[^}]*$": "a { ... } table must end on the line where it starts",
    r",\s*\}": "a comma before the closing brace; remove it",
}
_JSON = {r"//|/\*|#": "JSON has no comments; remove it, or use TOML", "'": "JSON needs double quotes"}


def syntax_hint(line: str, is_json: bool) -> str | None:
    """Return the likely reason why this line could not be parsed."""
    line = line[:2000]
    for string in _STRING_OR_COMMENT.findall(line):
        if string.startswith('"') and _BAD_ESCAPE.search(string):
            return BACKSLASH
    # What is in strings and comments is the user's own; only their marks are kept.
    code = _STRING_OR_COMMENT.sub(lambda found: found[0][0] if found[0][0] == "#" else found[0][0] * 2, line)
    if re.search(r'(?<!\\)\\"[\s,\]}]*$', line):
        return BACKSLASH
    for character in code:
        if not character.isascii() and not character.isprintable():
            name = unicodedata.name(character, "character").lower()
            return (
                f"an invisible {name} (U+{ord(character):04X}), as in text from a web page; retype the line"
            )
    slips = _ANY | (_JSON if is_json else _TOML)
    return next((hint for pattern, hint in slips.items() if re.search(pattern, code)), None)


def is_escaped_path(text: str) -> bool:
    r"""Say whether text is a Windows path such as "C:\temp\run.exe", whose \t and \r were read as escapes."""
    return len(text) < 300 and not text.isprintable() and _ESCAPED_PATH.match(text) is not None


def comma_lists(text: str, keys: Container[str]) -> tuple[int, str] | None:
    """Find `choices = [0,5, 1,25]`, which would parse as four whole numbers. Return its place and a hint.

    `keys` name the other lists of numbers to look at.
    """
    for found in _COMMA_LIST.finditer(text):
        if found[1] not in ("choices", "values") and found[1] not in keys:
            continue
        # Stored specs have choices with a space missing further on, and keep their meaning.
        pair = (re.match if found[1] == "choices" else re.search)(r"-?\d+,\d+", found[2])
        if pair and not text[text.rfind("\n", 0, found.start()) + 1 :].lstrip().startswith("#"):
            return found.start(), (
                f"{shown(pair[0])} in {found[1]} may be one number or two; write a decimal point, "
                "or a space after every comma"
            )
    return None


def too_deep(text: str) -> tuple[int, str] | None:
    """Find nesting that would cost a parser its stack, or gigabytes. Return the line and the problem."""
    code = _ANY_STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if key := _LONG_KEY.search(code):
        problem = f"a dotted key with more than {_limits.SPEC_DEPTH} parts; a spec needs only a few"
        return code.count("\n", 0, key.start()) + 1, problem
    marks = np.frombuffer(re.sub(r"[^\[\]{}\n]+", "", code).encode(), dtype=np.uint8)
    changes = np.isin(marks, list(b"[{")).astype(np.int8) - np.isin(marks, list(b"]}"))
    deep = changes.cumsum(dtype=np.int32) > _limits.SPEC_DEPTH
    if deep.any():
        return int(np.count_nonzero(marks[: deep.argmax()] == ord("\n"))) + 1, TOO_DEEP
    return None
