"""Runs inside the transaction that `bundlewise.db.migrate` opens.

SQLite's foreign keys are on here, so rebuilding a table in batch mode would cascade deletes.
Add columns and tables instead.
"""

from alembic import context

from bundlewise.db.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
