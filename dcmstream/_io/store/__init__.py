"""A run in one SQLite file. It can be read from a read-only folder or a Windows share.

`PRAGMA application_id` marks the file, and `PRAGMA user_version` is its format. Each result is on
disk before it is published.

- `meta` has a JSON `value` for the keys `run`, `config`, `versions` and `source` (a replay's
  `span`, and digests of its `samples`, `header`, `markers` and `software`).
- `messages` has an `id` in order of publication. `drive` is JSON of the clock, channels and drive,
  and `payload` is the message compressed with zlib. A row of the type `thinned` has a drive and an
  empty payload.
- `episodes` and `reviews` are described below. A `review` is JSON.

Format 2 lacks `coverage` messages, so its detector's state is `no record`. Format 1 also lacks the
table `episodes` and thinned rows. Both still open, and become format 3 when they are given an
episode or a review.
"""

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
