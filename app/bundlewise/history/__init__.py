"""The history file: one row for each offer made. docs/reference/history.md describes it."""
