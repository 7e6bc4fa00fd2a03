-- Records that are committed, and that no replica has chained yet.
CREATE TABLE audit_pending (
    id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    ms BIGINT NOT NULL,
    kind TEXT NOT NULL,
    details TEXT NOT NULL
);

DROP INDEX audit_by_account, audit_by_session;
CREATE INDEX audit_by_subject ON audit ((coalesce(
    (replace(record, '\u0000', '\ufffd')::json ->> 'subject') COLLATE "C",
    (replace(record, '\u0000', '\ufffd')::json ->> 'account') COLLATE "C"
)));
CREATE INDEX audit_by_session ON audit (((replace(record, '\u0000', '\ufffd')::json ->> 'session') COLLATE "C"));

CREATE FUNCTION audit_is_archived() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF (SELECT max(seq) FROM deleted) > coalesce((SELECT seq FROM audit_marks WHERE name = 'archived'), 0) THEN
        RAISE EXCEPTION 'the audit trail is append-only';
    END IF;
    RETURN NULL;
END $$;
DROP TRIGGER audit_is_not_cut ON audit;
CREATE TRIGGER audit_is_not_cut AFTER DELETE ON audit REFERENCING OLD TABLE AS deleted
    FOR EACH STATEMENT EXECUTE FUNCTION audit_is_archived();
