"""Telling which database a path or URL names, in a form that is safe to show."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from knotwise.config.output import DATABASE_SUFFIXES
from knotwise.exceptions import ConfigError
from knotwise.inputs.filesystems import filesystem_for, without_secrets

Engine = Literal["PostgreSQL", "DuckDB", "SQLite"]

_SIGNATURES: dict[bytes, Engine] = {rb"SQLite format 3\0": "SQLite", rb"(?s).{8}DUCK.{4}\0{4}": "DuckDB"}
_POSTGRES = re.compile(r"postgres(?:ql)?(?:\+\w+)?://", re.IGNORECASE)
"""With a driver's name too, as SQLAlchemy writes it."""
_AFTER_THE_SCHEME = re.compile(
    r"""(?! .* (?: \s | %00 | %(?![\da-f]{2}) ) )
        (?: [^/?@]* @ )?
        (?: (?: \[[^]/?@]*] | [^][:,/?@]* ) (?: :\d* )? (?: , | (?=[/?]|$) ) )+?
        (?: / [^?@]* | (?!.*@) )
        (?: \? \w+=[^&=]* (?: &\w+=[^&=]* )* )?""",
    re.IGNORECASE | re.VERBOSE,
)
"""Credentials, hosts, database and options. In a URL that is not so, a part of the password may pass for a host or a
port, and libpq's complaint would quote it."""
_PASSWORD_IN_SQL = re.compile(
    r"""( (?: password | passwd | pwd | secret | secret_access_key | account_?key ) "? \s* (?: =>? | := | :(?!:) ) \s* )
        (?: '' (?: \\.'? | [^'\\] )+ '' | '(?!')[^']*(?:''[^']*)*' | "[^"]*" | \{[^}]*} | [^\s'"]+ )""",
    re.IGNORECASE | re.VERBOSE,
)
"""A key, and a value that is quoted within a literal, is a literal, is in braces as ODBC has it, or is bare."""


@dataclass(frozen=True)
class Database:
    engine: Engine
    location: str = field(repr=False)
    """An absolute path, or a URL with its credentials."""

    def __str__(self) -> str:
        return without_secrets(self.location)


def existing_database(location: str, key: str) -> Database | None:
    """The server that a URL names, or the database that a file's first bytes show it to be."""
    if scheme := _POSTGRES.match(location):
        if not _AFTER_THE_SCHEME.fullmatch(rest := location[scheme.end() :]):
            raise ConfigError(
                f"{key} is not of the form postgresql://user:password@host:port/database?option=value. Percent-encode "
                "any space, @, /, ?, &, = or % within a part (@ is %40), or give the password in PGPASSWORD."
            )
        return Database("PostgreSQL", f"postgresql://{rest}")
    if "://" not in location and re.search(r"(?i)[\s;/](password|pwd) ?=", f" {location}"):
        raise ConfigError(f"{key} looks like a connection string. Write it as postgresql://user@host:port/database.")
    path, start = local_path(location), b""
    with suppress(OSError):  # Whoever opens it next says what is wrong with it.
        if path is not None and path.is_file():
            with path.open("rb") as file:
                start = file.read(20)
    return next((Database(engine, str(path)) for mark, engine in _SIGNATURES.items() if re.match(mark, start)), None)


def without_password(text: str) -> str:
    """A PostgreSQL URL keeps its user and its other options, so that it works with PGPASSWORD."""
    scheme = _POSTGRES.match(text)
    if not (scheme and _AFTER_THE_SCHEME.fullmatch(text[scheme.end() :])):
        return f"{scheme[0]}..." if scheme else without_passwords_in_sql(without_secrets(text))
    address, _, query = text.partition("?")
    options = "&".join(option for option in query.split("&") if not re.match(r"(?i)\w*(password|secret|_key)=", option))
    return re.sub(r"(//[^:@]*):[^@]*@", r"\1@", address) + f"?{options}" * bool(options)


def without_passwords_in_sql(text: str) -> str:
    """A query may reach another database, as by dblink, with a connection string or a URL in a literal."""
    text = "'".join(map(without_secrets, text.split("'")))
    return _PASSWORD_IN_SQL.sub(r"\1***", text)


def engine_by_name(location: str) -> Engine | None:
    suffix = Path(location).suffix.lower()
    return None if suffix not in DATABASE_SUFFIXES else "DuckDB" if suffix in (".duckdb", ".ddb") else "SQLite"


def local_path(location: str) -> Path | None:
    is_local = "://" not in location or location.startswith("file://")
    return Path(filesystem_for(location)[1]) if is_local else None
