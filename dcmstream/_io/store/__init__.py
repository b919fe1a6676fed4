"""A run in one SQLite file. `docs/runs.md` describes the format."""

APPLICATION_ID = 0x44434D53  # "DCMS"
FORMAT_VERSION = 1

TABLES = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    type TEXT NOT NULL,
    seq INTEGER NOT NULL,
    t_start REAL,
    t_end REAL,
    drive TEXT,
    payload BLOB NOT NULL
);
CREATE INDEX messages_by_time ON messages (type, t_start);
"""
