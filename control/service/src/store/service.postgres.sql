-- The tables of service.sql, which explains them.
CREATE TABLE service_state (name TEXT COLLATE "C" PRIMARY KEY, value BYTEA NOT NULL);

CREATE TABLE sessions (
    id TEXT COLLATE "C" PRIMARY KEY,
    account TEXT COLLATE "C" NOT NULL,
    title TEXT COLLATE "C" NOT NULL,
    opened BIGINT NOT NULL,
    terms TEXT COLLATE "C" NOT NULL,
    last_ms BIGINT NOT NULL,
    earlier_ms BIGINT
);
CREATE INDEX sessions_by_account ON sessions (account, opened);

CREATE TABLE pseudonyms (id TEXT COLLATE "C" PRIMARY KEY, account TEXT COLLATE "C" NOT NULL, title TEXT COLLATE "C");

CREATE TABLE signing_keys (
    kid TEXT COLLATE "C" PRIMARY KEY,
    status TEXT COLLATE "C" NOT NULL,
    first_seen BIGINT NOT NULL,
    is_ready BIGINT NOT NULL,
    needed_until BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE audit (seq BIGINT PRIMARY KEY, record TEXT COLLATE "C" NOT NULL, hash TEXT COLLATE "C" NOT NULL);
CREATE INDEX audit_by_account ON audit ((record::json ->> 'account'));
CREATE INDEX audit_by_session ON audit ((record::json ->> 'session'));
CREATE FUNCTION audit_is_append_only() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN RAISE EXCEPTION 'the audit trail is append-only'; END $$;
CREATE TRIGGER audit_is_not_changed BEFORE UPDATE ON audit FOR EACH ROW EXECUTE FUNCTION audit_is_append_only();
CREATE TRIGGER audit_is_not_cut BEFORE DELETE ON audit FOR EACH ROW EXECUTE FUNCTION audit_is_append_only();
