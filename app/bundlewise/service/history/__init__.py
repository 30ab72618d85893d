"""The history file: one row for each offer made. docs/history.md describes it."""
