"""A run in one SQLite file. `docs/runs.md` describes the format."""

APPLICATION_ID = 0x44434D53  # "DCMS"
FORMAT_VERSION = 3
THINNED = "thinned"  # the type of a row that has kept only a window's drive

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
# What format 2 adds: each episode's span, and the id of its latest message.
EPISODES = """
CREATE TABLE IF NOT EXISTS episodes (
    episode INTEGER PRIMARY KEY,
    t_start REAL NOT NULL,
    t_end REAL NOT NULL,
    message INTEGER NOT NULL
)
"""
# Made with a run's first review. Rows are only ever added.
REVIEWS = "CREATE TABLE IF NOT EXISTS reviews (number INTEGER PRIMARY KEY, review TEXT NOT NULL)"
