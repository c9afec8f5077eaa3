"""What can be told of a query from its text."""

from __future__ import annotations

import re

_QUOTED_OR_COMMENT = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`|(\$\w*\$).*?\1|--[^\n]*|/\*.*?\*/""", re.DOTALL
)
_PARAMETER = re.compile(r"(?<![:\w$\\]):[\w$]+(?![:\w$])")  # as SQLAlchemy finds them
_WRITES = re.compile(
    r"[\s(]*(alter|attach|copy|create|delete|drop|grant|insert|merge|pragma|replace|revoke"
    r"|truncate|update|vacuum)\b"
    r"|.*\b(insert\s+into|delete\s+from|merge\s+into|update\s+\S+\s+set)\b",
    re.IGNORECASE | re.DOTALL,
)


def _bare(query: str) -> str:
    """Return the query without its comments, and with a stand-in for all that is quoted."""
    return _QUOTED_OR_COMMENT.sub(lambda found: " " if found[0][0] in "-/" else " _ ", query)


def only_reads(query: str) -> bool:
    """Return whether a query is a single statement, and not one that writes."""
    statements = [statement for statement in _bare(query).split(";") if statement.strip()]
    return len(statements) == 1 and not _WRITES.match(statements[0])


def is_ordered(query: str) -> bool:
    """Return whether a query orders its result. An order inside brackets promises nothing."""
    outer = _bare(query)
    while (shorter := re.sub(r"\([^()]*\)", " ", outer)) != outer:
        outer = shorter
    return bool(re.search(r"\border\s+by\b", outer, re.IGNORECASE))


def takes_date(query: str) -> bool:
    """Return whether a query has the parameter :date."""
    return bool(re.search(r"(?<!:):date\b", _bare(query)))


def for_sqlalchemy(query: str) -> str:
    """Return a query in which SQLAlchemy sees just the parameters that SQL has.

    Left to itself it takes `':00'` for one, and sees none in a name that a cast follows.
    """
    escaped = _QUOTED_OR_COMMENT.sub(lambda text: _PARAMETER.sub(r"\\\g<0>", text[0]), query)
    return re.sub(r"(?<![:\w]):date(?=::)", "(:date)", escaped)
