"""Keeps the secrets of an address out of pipeline.toml and out of messages.

Only an address's scheme, host and path are ever shown. All the rest is taken to be secret, so no
message depends on a pattern that has to find a password.
"""

from __future__ import annotations

import re
from urllib.parse import unquote_plus

HIDDEN = "…"
SHORTEST_PART = 4  # letters and digits. A shorter word is hidden only if it is a whole secret word.
_WORD = re.compile(r"[^\W_]+")
# A user's name and password may hold any character, so they run to the last @.
_USER = re.compile(r"(?<=://).*@", re.DOTALL)
_PASSWORD = re.compile(r"(?<=://)([^:/]*:)(.*)(?=@)", re.DOTALL)
_NAMED_SECRET = re.compile(
    r"(password|passwd|pwd|token|signature|sig|secret|auth|(api|access|account)[-_]?key)\s*=",
    re.IGNORECASE,
)


def label_of(address: str) -> str:
    """Return an address's scheme, host and path."""
    return re.split(r"[?#;]", _USER.sub("", address))[0]


def holds_secret(address: str) -> bool:
    """Return whether an address plainly has a password, a token or a key in it."""
    password = _PASSWORD.search(address)
    is_port = password and address.startswith("http") and re.match(r"\d+/", password[2])
    has_token = re.match(r"https?://[^/]*@", address)
    return bool(
        (password and not is_port) or has_token or _NAMED_SECRET.search(unquote_plus(address))
    )


def with_password_escaped(address: str) -> str:
    """Return a database's address with each @ in its password escaped, as users seldom do."""
    return _PASSWORD.sub(lambda found: found[1] + found[2].replace("@", "%40"), address, count=1)


def _secret_words(address: str) -> set[str]:
    after_path = _USER.sub("", address).removeprefix(label_of(address))
    pieces = [*_USER.findall(address), *re.split(r"[?&;#]\w+=", after_path)]
    pieces += re.findall(r"(?<==)[^&;]+", address)  # an address that is no URL, as ODBC has them
    pieces += [unquote_plus(piece) for piece in pieces]
    return {word.casefold() for piece in pieces for word in _WORD.findall(piece)}


def without_secrets(text: str, address: str) -> str:
    """Return a driver's message with every part of the address's secrets hidden.

    A driver that misreads an address quotes it in pieces, so each word is looked at alone.
    """
    secrets = _secret_words(address)
    long_secrets = [secret for secret in secrets if len(secret) >= SHORTEST_PART]

    def shown(found: re.Match[str]) -> str:
        word = found[0].casefold()
        is_part = len(word) >= SHORTEST_PART and any(
            word in secret or secret in word for secret in long_secrets
        )
        return HIDDEN if is_part or word in secrets else found[0]

    return _WORD.sub(shown, re.sub(r"\w+://\S+", HIDDEN, text))
