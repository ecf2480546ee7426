-- The catalog: a cache of what the disk holds. Pending changes are never stored here.
-- Numbers are unsigned 64-bit values kept in SQLite's signed integers. Names are raw bytes.

CREATE TABLE settings (
    only_row INTEGER PRIMARY KEY CHECK (only_row = 1),
    next_id INTEGER NOT NULL
);

CREATE TABLE nodes (
    id INTEGER PRIMARY KEY,
    ino INTEGER NOT NULL,
    volume INTEGER NOT NULL,
    body BLOB NOT NULL -- see "Catalog" in docs/format.md
);
CREATE UNIQUE INDEX nodes_by_inode ON nodes (ino, volume);

CREATE TABLE entries (
    dir INTEGER NOT NULL,
    cookie INTEGER NOT NULL, -- a hash of the name: its stable place in a listing
    name BLOB NOT NULL,
    node INTEGER NOT NULL,
    type INTEGER NOT NULL, -- the file type bits of the mode
    PRIMARY KEY (dir, cookie, name)
) WITHOUT ROWID;
CREATE INDEX entries_by_node ON entries (node);

-- Nodes that lost a name behind the mount. They are kept until the scan ends, as it may find
-- them again under another.
CREATE TABLE strays (node INTEGER PRIMARY KEY);

CREATE TABLE extents (
    node INTEGER NOT NULL,
    position INTEGER NOT NULL, -- the offset in the file, in extents
    segment INTEGER NOT NULL,
    start INTEGER NOT NULL,
    length INTEGER NOT NULL,
    checksums BLOB NOT NULL,
    PRIMARY KEY (node, position)
) WITHOUT ROWID;
CREATE INDEX extents_by_segment ON extents (segment);

PRAGMA user_version = 1;
