"""A driver's error as one line, and whether another try may succeed. Codes decide that wherever a driver gives one."""

import re

from knotwise.inputs.databases.addresses import Database, without_passwords_in_sql

_PASSING_STATES = ("08", "40", "53", "55P03", "55006", "57", "58", "72")
"""Of SQLSTATE: a lost connection, a rollback, a lack of resources, locks, an operator or a timeout, the system."""
_PASSING_IN_SQLITE = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_IOERR", "SQLITE_FULL", "SQLITE_NOMEM")
_WRONG_LOGIN = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|does not exist|no such (user|database)|permission denied"
    r"|not permitted to log in|certificate|does not support SSL|invalid \w+ (value|query|option)",
    re.IGNORECASE,
)
"""libpq gives no SQLSTATE for a failure to connect, so there the words decide."""


class DatabaseError(Exception):
    """A driver's complaint, on one line and without a full stop."""

    def __init__(self, complaint: str, *, may_pass: bool = False) -> None:
        super().__init__(complaint)
        self.may_pass = may_pass
        """Whether it is no fault of the config."""


def database_error(error: Exception, database: Database, *, is_connected: bool) -> DatabaseError:
    # What follows the first lines is the statement as it was sent, which is not the one that the user wrote.
    complaint = re.split(r"\n\s*LINE \d+:|Query was:", str(error))[0]
    complaint = re.sub(r"(?s)^[A-Z_]+: (\[libpq] )?(.*?\bERROR: )?", "", complaint)
    complaint = without_passwords_in_sql(" ".join(complaint.split()).rstrip("."))
    if database.engine == "SQLite":
        may_pass = getattr(error, "sqlite_errorname", "").startswith(_PASSING_IN_SQLITE)
    elif database.engine == "DuckDB":
        may_pass = is_out_of_memory(complaint) or complaint.startswith("IO Error: Could not set lock")
    elif state := getattr(error, "sqlstate", None):
        may_pass = state.startswith(_PASSING_STATES)
    elif is_connected:  # The connection broke, or the server said FATAL.
        may_pass = "[libpq]" in str(error) and "ERROR:" not in str(error)
    else:
        may_pass = not _WRONG_LOGIN.search(re.sub(r'"[^"]*"', "", complaint))
    return DatabaseError(complaint, may_pass=may_pass)


def is_out_of_memory(complaint: str) -> bool:
    """By DuckDB's name for the error, which is all that is left of its type once it has passed through Arrow."""
    return complaint.startswith("Out of Memory Error")
