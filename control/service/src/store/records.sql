-- They seal what records say of people. `owner` is a digest of an account, or for a day's addresses the same as `id`.
CREATE TABLE audit_keys (
    id TEXT PRIMARY KEY,
    owner TEXT NOT NULL UNIQUE,
    secret BLOB NOT NULL,
    -- No archived record past this one is sealed under it.
    archived INTEGER
) STRICT, WITHOUT ROWID;

-- The archived files that have not expired. Times are Unix seconds.
CREATE TABLE audit_files (
    last_seq INTEGER PRIMARY KEY,
    last_hash TEXT NOT NULL,
    prev_seq INTEGER NOT NULL,
    prev_hash TEXT NOT NULL,
    oldest INTEGER NOT NULL,
    newest INTEGER NOT NULL,
    unerasable INTEGER NOT NULL
) STRICT;

-- How far retention has got.
CREATE TABLE audit_marks (name TEXT PRIMARY KEY, seq INTEGER NOT NULL, hash TEXT NOT NULL) STRICT;

-- Revocations that have not lapsed, and whose records have been archived or erased.
CREATE TABLE audit_revocations (seq INTEGER PRIMARY KEY, change TEXT NOT NULL, lapses INTEGER) STRICT;

CREATE INDEX sessions_by_age ON sessions (opened);
CREATE INDEX sessions_with_networks ON sessions (opened) WHERE terms LIKE '%"networks":["%';
