-- Format 1 of graph.sqlite. `PRAGMA user_version` holds the format.
--
-- Fingerprints are 16-byte blobs. Paths are relative to the workspace when they lie inside it, so a store
-- moves with its workspace. A `body` is MessagePack that only the engine interprets: what is looked up or
-- filtered has a column, and what is only ever read whole does not.

-- The last successful run of each stage of each unit: all that it read and wrote. A build with nothing to do
-- reads only this table and `files`.
CREATE TABLE stages (
    unit  TEXT NOT NULL,
    stage TEXT NOT NULL,
    body  BLOB NOT NULL,
    PRIMARY KEY (unit, stage)
);

-- The graph inside a stage: chunks, expressions, data files and figures, numbered in source order.
CREATE TABLE nodes (
    unit   TEXT NOT NULL,
    stage  TEXT NOT NULL,
    node   INTEGER NOT NULL,
    kind   TEXT NOT NULL,
    name   TEXT NOT NULL,
    parent INTEGER,           -- the chunk of an expression
    trace  BLOB,              -- the trace that an expression ran or reused
    body   BLOB NOT NULL,
    PRIMARY KEY (unit, stage, node)
) WITHOUT ROWID;

-- `target` read the variable or file `name`, which `source` wrote or is.
CREATE TABLE edges (
    unit   TEXT NOT NULL,
    stage  TEXT NOT NULL,
    source INTEGER NOT NULL,
    target INTEGER NOT NULL,
    name   TEXT NOT NULL,
    PRIMARY KEY (unit, stage, target, source, name)
) WITHOUT ROWID;

-- What one execution of one expression did. Traces belong to no unit: equal code with equal reads shares one.
CREATE TABLE traces (
    id   BLOB NOT NULL UNIQUE,  -- of the key and the reads
    key  BLOB NOT NULL,         -- of the parsed code
    made INTEGER NOT NULL,      -- seconds since 1970
    used INTEGER NOT NULL,      -- when a weave last ran or reused it
    body BLOB NOT NULL
);
CREATE INDEX traces_by_key ON traces (key);

-- Small objects, as they are. Larger ones are files under objects/: see objects.rs.
CREATE TABLE objects (
    id   BLOB NOT NULL UNIQUE,
    data BLOB NOT NULL
);

-- Content hashes of files, each vouched for by the metadata that the file had when it was hashed.
CREATE TABLE files (
    path    BLOB NOT NULL PRIMARY KEY,
    size    INTEGER NOT NULL,
    mtime   INTEGER NOT NULL,   -- nanoseconds
    ctime   INTEGER NOT NULL,
    inode   INTEGER NOT NULL,
    content BLOB NOT NULL
) WITHOUT ROWID;

-- Small facts that belong to no stage, by topic and name.
CREATE TABLE notes (
    topic TEXT NOT NULL,
    name  TEXT NOT NULL,
    body  BLOB NOT NULL,
    PRIMARY KEY (topic, name)
);
