BEGIN TRANSACTION;
CREATE TABLE audit (seq INTEGER PRIMARY KEY, record TEXT NOT NULL, hash TEXT NOT NULL) STRICT;
INSERT INTO "audit" VALUES(1,'{"v":1,"seq":1,"ts":"2026-12-21T15:49:48.384Z","kind":"rotation","kid":"cat-key-2026-12-21-ac964bfc","status":"current","prev":"0000000000000000000000000000000000000000000000000000000000000000"}','238983a83f541e45022d75f7a017dd5a2e4867b195272bd8b827506b0d134f51');
INSERT INTO "audit" VALUES(2,'{"v":1,"seq":2,"ts":"2026-12-21T15:49:48.394Z","kind":"rotation","kid":"cat-key-2026-12-21-bdc9ce1b","status":"standby","prev":"238983a83f541e45022d75f7a017dd5a2e4867b195272bd8b827506b0d134f51"}','14521922a4b82c676fc79bfe7d8e71ec68212521ff83025887986e3a58c67928');
INSERT INTO "audit" VALUES(3,'{"v":1,"seq":3,"ts":"2026-12-21T15:49:48.556Z","kind":"mint","account":"barred","exp":1797868488,"kid":"cat-key-2026-12-21-ac964bfc","paths":["/vod/title_12345/"],"session":"sess_f115d0f7bc077adb0269f134","title":"title_12345","token_id":"e561fb6a1c8b9e6a1bceec81","prev":"14521922a4b82c676fc79bfe7d8e71ec68212521ff83025887986e3a58c67928"}','5e0e0178e93e06c4e81e7fa8ff0322d08658435eb718a43c29b125da3369f6bd');
INSERT INTO "audit" VALUES(4,'{"v":1,"seq":4,"ts":"2026-12-21T15:49:48.631Z","kind":"revocation","account":"barred","change":{"at":1797868188,"id":"acct_8cc3723a2075b35123f086c8","kind":"account","note":"chargeback","scope":{"before":1900000000,"until":1900176405},"sequence":1},"prev":"5e0e0178e93e06c4e81e7fa8ff0322d08658435eb718a43c29b125da3369f6bd"}','2dc06628afea93967bcbafb5090bbb36fedecabe9693fbf451ca1ac89abad01a');
INSERT INTO "audit" VALUES(5,'{"v":1,"seq":5,"ts":"2026-12-21T15:49:48.716Z","kind":"mint","account":"alice","exp":1797868488,"ip":["203.0.113.7"],"kid":"cat-key-2026-12-21-ac964bfc","paths":["/vod/title_12345/"],"session":"sess_4b5f6df393e854c939a3ee49","title":"title_12345","token_id":"b3deb800ebb44ceebafd95a8","prev":"2dc06628afea93967bcbafb5090bbb36fedecabe9693fbf451ca1ac89abad01a"}','15bc1b638158c37649636641fc41a2cc34db63e7aaaa46c2e873d29aa502e68c');
CREATE TABLE pseudonyms (id TEXT PRIMARY KEY, account TEXT NOT NULL, title TEXT) STRICT, WITHOUT ROWID;
INSERT INTO "pseudonyms" VALUES('acct_2f607ca02d28ac26bdb5baf0','alice',NULL);
INSERT INTO "pseudonyms" VALUES('acct_8cc3723a2075b35123f086c8','barred',NULL);
INSERT INTO "pseudonyms" VALUES('mark_080830342d52bbe4393cc9a1','alice','title_12345');
INSERT INTO "pseudonyms" VALUES('mark_8fde210e554bf381901ecff3','barred','title_12345');
CREATE TABLE service_state (name TEXT PRIMARY KEY, value ANY NOT NULL) STRICT;
INSERT INTO "service_state" VALUES('pseudonym_key',X'81E3E058382A0649300D2D11DBDADB4BBFC01D080736166A5DFC1C2F38D53C40');
INSERT INTO "service_state" VALUES('journal_sequence',1);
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
INSERT INTO "sessions" VALUES('sess_f115d0f7bc077adb0269f134','barred','title_12345',1797868188,'{"cdn":[],"is_jws":false,"lifetime":300,"market":null,"max_height":null,"networks":[],"paths":["/vod/title_12345/"],"user_agents":[]}',1797868188556,NULL);
INSERT INTO "sessions" VALUES('sess_4b5f6df393e854c939a3ee49','alice','title_12345',1797868188,'{"cdn":[],"is_jws":false,"lifetime":300,"market":"SE","max_height":null,"networks":["203.0.113.0/24"],"paths":["/vod/title_12345/"],"user_agents":["TV/1"]}',1797868188716,NULL);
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
INSERT INTO "signing_keys" VALUES('cat-key-2026-12-21-ac964bfc','current',1797868188,1,1797868488);
INSERT INTO "signing_keys" VALUES('cat-key-2026-12-21-bdc9ce1b','standby',1797868188,0,0);
CREATE TABLE versions (part TEXT PRIMARY KEY, version INTEGER NOT NULL) STRICT;
INSERT INTO "versions" VALUES('service',1);
CREATE INDEX sessions_by_account ON sessions (account, opened);
CREATE INDEX audit_by_account ON audit (record ->> 'account');
CREATE INDEX audit_by_session ON audit (record ->> 'session');
CREATE TRIGGER audit_is_not_changed BEFORE UPDATE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
CREATE TRIGGER audit_is_not_cut BEFORE DELETE ON audit BEGIN SELECT raise(ABORT, 'the audit trail is append-only'); END;
COMMIT;
