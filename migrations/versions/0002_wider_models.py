"""Models have more arrays, and offers may have id covariates.

No table changes, and the models of format 0001 are read as they are. The revision keeps an earlier version, which
could not read what is stored from now on, from starting.
"""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    pass
