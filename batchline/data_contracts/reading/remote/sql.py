"""What can be told of a query from its text."""

from __future__ import annotations

import logging
import re

from batchline.data_contracts.findings import BadValueError

_QUOTED_OR_COMMENT = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`|(\$\w*\$).*?\1|--[^\n]*|/\*.*?\*/""", re.DOTALL
)
_PARAMETER = re.compile(r"(?<![:\w$\\]):[\w$]+(?![:\w$])")  # as SQLAlchemy finds them
_DIALECTS = {"postgresql": "postgres", "mssql": "tsql", "mariadb": "mysql"}  # sqlglot's names


def check_query(query: str, dialect: str, *, must_be_ordered: bool) -> None:
    """Raise BadValueError unless the query is a single statement that only reads.

    `dialect` is SQLAlchemy's name for the kind of database.
    """
    import sqlglot
    from sqlglot import exp

    logging.getLogger("sqlglot").setLevel(logging.ERROR)  # it would log what it does not know
    try:
        parsed = sqlglot.parse(query, read=sqlglot.Dialect.get(_DIALECTS.get(dialect, dialect)))
    except sqlglot.errors.SqlglotError as error:
        problem = f"The query cannot be checked ({str(error).splitlines()[0]})"
        raise BadValueError(problem, "Correct it, or select from a view that holds it.") from None
    statements = [one for one in parsed if one and not isinstance(one, exp.Semicolon)]
    is_one_select = len(statements) == 1 and isinstance(statements[0], exp.Query | exp.Values)
    if not is_one_select or statements[0].find(exp.DML, exp.Into):
        raise BadValueError("The query does more than read.", "Give one SELECT.")
    if must_be_ordered and not statements[0].args.get("order"):
        problem = "The order of this table's rows matters, and its query gives none."
        raise BadValueError(problem, "End it with ORDER BY.")


def takes_date(query: str) -> bool:
    """Return whether a query has the parameter :date."""
    return bool(re.search(r"(?<!:):date\b", _QUOTED_OR_COMMENT.sub(" ", query)))


def for_sqlalchemy(query: str) -> str:
    """Return a query in which SQLAlchemy sees just the parameters that SQL has.

    Left to itself it takes `':00'` for one, and sees none in a name that a cast follows.
    """
    escaped = _QUOTED_OR_COMMENT.sub(lambda text: _PARAMETER.sub(r"\\\g<0>", text[0]), query)
    return re.sub(r"(?<![:\w]):date(?=::)", "(:date)", escaped)
