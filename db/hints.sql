-- The hints and pins of one SOURCE. Paths are raw bytes, relative to SOURCE, which itself is ".".

-- Programs whose hints were learned. Ids rise in the order of learning.
CREATE TABLE programs (
    id INTEGER PRIMARY KEY CHECK (id > 0),
    uid INTEGER NOT NULL,
    executable BLOB NOT NULL,
    directory BLOB NOT NULL,
    arguments BLOB NOT NULL, -- each followed by a zero byte
    learned_at INTEGER NOT NULL, -- seconds since 1970
    UNIQUE (uid, executable, directory, arguments)
) STRICT;

CREATE TABLE hints (
    id INTEGER PRIMARY KEY,
    program INTEGER REFERENCES programs ON DELETE CASCADE, -- NULL for a standing hint
    uid INTEGER NOT NULL,
    path BLOB NOT NULL,
    pattern TEXT NOT NULL CHECK (pattern IN ('sequential', 'loop', 'random', 'write', 'create')),
    first_access INTEGER, -- nanoseconds from the disclosure; NULL if unknown
    last_access INTEGER,
    bytes INTEGER NOT NULL -- to be written; 0 if unknown
) STRICT;
CREATE INDEX hints_by_owner ON hints (program, uid);

-- The three ways to read a file exclude one another.
CREATE UNIQUE INDEX hints_by_path ON hints (
    path, uid, ifnull(program, 0), iif(pattern IN ('write', 'create'), pattern, 'read')
);

-- The hot parts of a file that is read at random.
CREATE TABLE clusters (
    hint INTEGER NOT NULL REFERENCES hints ON DELETE CASCADE,
    position INTEGER NOT NULL, -- among the hint's clusters, from 0
    start INTEGER NOT NULL,
    length INTEGER NOT NULL,
    probability REAL NOT NULL,
    followers TEXT NOT NULL, -- positions of the clusters that follow within a minute, as "1 4"
    PRIMARY KEY (hint, position)
) STRICT, WITHOUT ROWID;

CREATE TABLE pins (path BLOB PRIMARY KEY) STRICT, WITHOUT ROWID;

PRAGMA application_id = 0x45584348; -- "EXCH"
PRAGMA user_version = 1;
