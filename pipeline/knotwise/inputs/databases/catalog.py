"""Finding `input.table` among a database's tables and views. What is sent as SQL is the catalog's name, quoted."""

import difflib
from collections.abc import Callable
from typing import NamedTuple

from knotwise.exceptions import InputError
from knotwise.inputs.databases.addresses import Database
from knotwise.inputs.databases.connections import Transaction, quoted

_LISTINGS = {
    "PostgreSQL": """
        SELECT current_database()::text, nspname::text, relname::text, pg_table_is_visible(c.oid)
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND nspname !~ '^pg_|^information_schema$'""",
    "DuckDB": """
        SELECT table_catalog, table_schema, table_name, table_schema = current_schema()
        FROM information_schema.tables WHERE table_catalog = current_database()""",
    "SQLite": """
        SELECT '', 'main', name, 1 FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'""",
}


class Relation(NamedTuple):
    catalog: str
    schema: str
    name: str
    is_visible: bool
    """Whether its name alone finds it."""

    def __str__(self) -> str:
        return self.name if self.is_visible else f"{self.schema}.{self.name}"

    @property
    def sql(self) -> str:
        return quoted(*filter(None, (self.catalog, self.schema, self.name)))

    @property
    def spellings(self) -> set[str]:
        names, schemas = (self.name, quoted(self.name)), (self.schema, quoted(self.schema))
        return {*(names if self.is_visible else ()), *(f"{schema}.{name}" for schema in schemas for name in names)}


def readable_columns(sql: Transaction, table: Relation, is_named: Callable[[str], bool]) -> str:
    """PostgreSQL refuses `*` to a role that is granted only some columns. Those named stay, to be refused by name."""
    query = """SELECT attname::text, has_column_privilege(attrelid, attnum, 'SELECT') FROM pg_attribute
        WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
    columns = sql.rows(query, quoted(table.schema, table.name))
    return ", ".join(quoted(name) for name, is_granted in columns if is_granted or is_named(name)) or "*"


def find_table(sql: Transaction, database: Database, wanted: str | None) -> Relation:
    """Letter case counts only where it tells two tables apart. A database's only table need not be named."""
    found = relations = [Relation(*row) for row in sql.rows(_LISTINGS[database.engine])]
    if wanted is not None:
        exact = [each for each in relations if wanted in each.spellings]
        found = exact or [each for each in relations if wanted.casefold() in map(str.casefold, each.spellings)]
    if len(found) == 1:
        return found[0]
    if not relations:
        raise InputError(f"{database} has no tables. Check input.path.")
    names = sorted(map(str, found or relations))
    listing = ", ".join(f'"{name}"' for name in names[:30]) + ", …" * (len(names) > 30)
    fault = f'no table "{wanted}"' if not found else "several tables" + f' named like "{wanted}"' * (wanted is not None)
    near = difflib.get_close_matches(wanted, names, 1) if wanted and not found else []
    advice = "".join(f' Did you mean "{name}"?' for name in near)
    raise InputError(f"{database} has {fault}. Set input.table to one of {listing}, or set input.query.{advice}")
