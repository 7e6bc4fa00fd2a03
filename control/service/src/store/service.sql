CREATE TABLE service_state (name TEXT PRIMARY KEY, value ANY NOT NULL) STRICT;

CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    account TEXT NOT NULL,
    title TEXT NOT NULL,
    opened INTEGER NOT NULL,
    -- What its tokens say, as JSON.
    terms TEXT NOT NULL,
    -- When its last two tokens were issued.
    last_ms INTEGER NOT NULL,
    earlier_ms INTEGER
) STRICT;
CREATE INDEX sessions_by_account ON sessions (account, opened);

-- An account's own pseudonym has no title.
CREATE TABLE pseudonyms (id TEXT PRIMARY KEY, account TEXT NOT NULL, title TEXT) STRICT, WITHOUT ROWID;

-- What the key set does not say about each key.
CREATE TABLE signing_keys (
    kid TEXT PRIMARY KEY,
    -- As last audited.
    status TEXT NOT NULL,
    first_seen INTEGER NOT NULL,
    -- Edges have had time to get it.
    is_ready INTEGER NOT NULL,
    -- The latest expiry of a token that it signed.
    needed_until INTEGER NOT NULL DEFAULT 0
) STRICT;

-- Queries read the hashed text itself, so they cannot be misled by a column that the chain does not cover.
CREATE TABLE audit (seq INTEGER PRIMARY KEY, record TEXT NOT NULL, hash TEXT NOT NULL) STRICT;
CREATE INDEX audit_by_account ON audit (record ->> 'account');
CREATE INDEX audit_by_session ON audit (record ->> 'session');
CREATE TRIGGER audit_is_not_changed BEFORE UPDATE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
CREATE TRIGGER audit_is_not_cut BEFORE DELETE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
