"""Tables, connections and queries. SQLite and PostgreSQL run the same code."""
