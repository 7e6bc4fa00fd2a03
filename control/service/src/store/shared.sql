-- What a lone service keeps in files: the key set, the private halves, and the publisher's receipts.
CREATE TABLE documents (
    name TEXT PRIMARY KEY,
    -- Random, and new with each change.
    stamp INTEGER NOT NULL,
    -- The master key that the body is sealed under. What is public has none.
    master TEXT,
    body BLOB NOT NULL
) STRICT;

-- Each is a line of the journal.
CREATE TABLE revocations (sequence INTEGER PRIMARY KEY, change TEXT NOT NULL) STRICT;
-- One row at most: the newest sequence when lapsed changes were last dropped.
CREATE TABLE revocation_sweeps (swept_at INTEGER PRIMARY KEY) STRICT;

-- `process` is the server's, for one of the replica's connections.
CREATE TABLE replicas (name TEXT PRIMARY KEY, seen INTEGER NOT NULL, process INTEGER NOT NULL, report TEXT NOT NULL) STRICT;
