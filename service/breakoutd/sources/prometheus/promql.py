"""The little that has to be known of a query's text. The server parses it."""

import re
from hashlib import blake2b

from breakoutd.feeds.limits import MAX_NAME

STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
NAME = r"[a-zA-Z_:][\w:]*+"
SELECTOR = rf"""(?:{NAME} ?)?\{{(?:{STRING}|[^{{}}"'`])*+\}}|{NAME}"""
NOT_SELECTORS = (
    STRING,
    r"\[[^\]]*+\]",
    r"\d[\w.]*+",
    r"(?i:by|without|on|ignoring|group_left|group_right) ?\([^)]*+\)",
    r"(?i:and|or|unless|atan2|bool|offset|group_left|group_right|inf|nan)(?![\w:])",
    rf"{NAME} ?(?=\(|(?i:by|without)\b)",
)
TOKEN = re.compile("|".join([*NOT_SELECTORS, f"({SELECTOR})"]))


def tidy(query: str) -> str:
    """On one line, without comments."""
    return re.sub(rf"({STRING})|(?:\s|#.*)+", lambda match: match[1] or " ", query).strip()


def selectors(query: str) -> list[str]:
    """Those in a tidy query, each once, without ranges and offsets."""
    return list(dict.fromkeys(filter(None, TOKEN.findall(query))))


def metric_name(query: str, kept: str) -> str:
    """The name for a result of an expression. `kept` is the name that the server gave it, if any.

    It depends on no other query, so a series keeps its id when one is added. A kept name alone will not do: `x` and
    `x offset 1d` are different series, and servers differ in which functions keep it.
    """
    if kept and re.search(r""", ?["'`]__name__["'`] ?,""", query):  # Chosen with label_replace.
        return kept
    name = query if not kept or kept in re.findall(NAME, query) else f"{kept}: {query}"
    if len(name) <= MAX_NAME:
        return name
    ending = f"... {blake2b(name.encode(), digest_size=4).hexdigest()}"
    return name[: MAX_NAME - len(ending)] + ending


def label_list(names: set[str]) -> str:
    """As `by` takes them. Prometheus 3 allows any name, in quotes."""
    return ",".join(name if re.fullmatch(r"[a-zA-Z_]\w*", name, re.ASCII) else repr(name) for name in sorted(names))
