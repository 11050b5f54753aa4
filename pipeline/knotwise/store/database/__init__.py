"""`output.database`: a copy of the published tables in PostgreSQL, DuckDB or SQLite."""

from knotwise.store.database.loading import check_columns, check_database, load_run

__all__ = ["check_columns", "check_database", "load_run"]
