"""Connections, tables, migrations and backups."""
