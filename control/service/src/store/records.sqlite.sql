-- It has rows only in a copy of a shared database.
CREATE TABLE audit_pending (id INTEGER PRIMARY KEY, ms INTEGER NOT NULL, kind TEXT NOT NULL, details TEXT NOT NULL) STRICT;

DROP INDEX audit_by_account;
CREATE INDEX audit_by_subject ON audit (coalesce(record ->> 'subject', record ->> 'account'));

DROP TRIGGER IF EXISTS audit_is_not_cut;
CREATE TRIGGER audit_is_not_cut BEFORE DELETE ON audit
WHEN old.seq > coalesce((SELECT seq FROM audit_marks WHERE name = 'archived'), 0)
BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
