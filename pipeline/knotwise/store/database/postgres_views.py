"""PostgreSQL changes no column's type under a view, so such views are dropped and made again as they were."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from knotwise.inputs.databases.connections import Transaction
from knotwise.inputs.databases.errors import DatabaseError

_USERS = """
    SELECT d.classid, d.objid FROM pg_depend d JOIN pg_attribute a ON (attrelid, attnum) = (refobjid, refobjsubid)
    WHERE refclassid = 'pg_class'::regclass AND attrelid = to_regclass($1) AND attname::text = $2"""

_VIEWS = f"""
    WITH RECURSIVE views(oid, depth) AS (
        SELECT ev_class, 1 FROM ({_USERS}) d JOIN pg_rewrite r ON r.oid = objid AND classid = 'pg_rewrite'::regclass
        UNION
        SELECT ev_class, depth + 1 FROM views v
        JOIN pg_depend ON refobjid = v.oid AND refclassid = 'pg_class'::regclass AND classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite r ON r.oid = objid AND ev_class != v.oid
        WHERE depth < 100
    )
    SELECT oid::regclass::text, depth FROM views"""

_IS_PLAIN = """
    SELECT relkind = 'v' AND NOT relhastriggers AND (SELECT count(*) FROM pg_rewrite WHERE ev_class = c.oid) = 1
        AND NOT EXISTS (SELECT FROM pg_attrdef WHERE adrelid = c.oid)
    FROM pg_class c WHERE oid = to_regclass($1)"""

_GRANTEE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END"

_RESTORING = f"""
    WITH v AS (SELECT *, oid::regclass AS name FROM pg_class WHERE oid = to_regclass($1)),
    grants AS (
        SELECT '' AS columns, (aclexplode(coalesce(relacl, acldefault('r', relowner)))).* FROM v
        UNION ALL
        SELECT format('(%I)', attname), (aclexplode(attacl)).* FROM v JOIN pg_attribute ON attrelid = v.oid
    )
    SELECT format('CREATE VIEW %s %s AS %s', name, 'WITH (' || array_to_string(reloptions, ', ') || ')',
            pg_get_viewdef(oid)), 1 AS step FROM v
    UNION ALL SELECT format('ALTER VIEW %s OWNER TO %s', name, relowner::regrole), 2 FROM v
    UNION ALL SELECT format('GRANT %s %s ON %s TO %s %s', privilege_type, columns, name, {_GRANTEE},
            CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END), 3 FROM v, grants
    UNION ALL SELECT format('COMMENT ON VIEW %s IS %L', name, obj_description(oid, 'pg_class')), 3 FROM v
    UNION ALL SELECT format('COMMENT ON COLUMN %s.%I IS %L', name, attname, col_description(v.oid, attnum)), 3
        FROM v JOIN pg_attribute ON attrelid = v.oid WHERE col_description(v.oid, attnum) IS NOT NULL
    ORDER BY step"""

_REVOKING = f"""
    SELECT DISTINCT format('REVOKE ALL ON %s FROM %s', oid::regclass, {_GRANTEE})
    FROM pg_class, aclexplode(relacl) WHERE oid = to_regclass($1)"""


def is_used(sql: Transaction, table: str, column: str) -> bool:
    """Whether a view, an index or anything else depends on the column."""
    return bool(sql.rows(f"SELECT 1 FROM ({_USERS}) d", table, column))


@contextmanager
def views_set_aside(sql: Transaction, table: str, columns: Sequence[str]) -> Iterator[None]:
    """The views on these columns, and those on them, come back with their options, owners, grants and comments."""
    found = [row for column in columns for row in sql.rows(_VIEWS, table, column)]
    depths = dict(sorted(found, key=lambda row: row[1]))  # Each view's greatest.
    views = sorted(depths, key=depths.__getitem__)
    for view in views:
        if not sql.rows(_IS_PLAIN, view)[0][0]:
            raise DatabaseError(
                f"the type of {', '.join(columns)} in {table} has changed, and {view} depends on it but is more than "
                "a plain view. Drop it, run again, and make it anew"
            )
    restoring = {view: [statement for statement, _ in sql.rows(_RESTORING, view)] for view in views}
    for view in reversed(views):
        sql.run(f"DROP VIEW {view}")
    yield
    for view, (create, *rest) in restoring.items():
        try:
            sql.run(create)
        except sql.cursor.connection.Error as error:
            error.args = (f"the view {view} does not suit the new type of {', '.join(columns)}: {error}",)
            raise
        # Default privileges must not open the view to anyone who was shut out of it.
        for statement in [*(revoke for (revoke,) in sql.rows(_REVOKING, view)), *rest]:
            sql.run(statement)
