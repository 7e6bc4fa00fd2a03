CREATE TABLE content_keys (
    -- A title's current key has its highest number.
    number INTEGER PRIMARY KEY,
    kid TEXT NOT NULL UNIQUE,
    title TEXT NOT NULL,
    created INTEGER NOT NULL,
    sealed_only INTEGER NOT NULL,
    master TEXT NOT NULL,
    secret BLOB NOT NULL
) STRICT;
CREATE INDEX content_keys_by_title ON content_keys (title);

CREATE TABLE products (
    id TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    name TEXT,
    rental_window INTEGER,
    lease_lifetime INTEGER,
    lease_plays INTEGER
) STRICT;

-- An entry is a title, or a prefix and then `*`.
CREATE TABLE product_titles (
    entry TEXT NOT NULL,
    product TEXT NOT NULL REFERENCES products ON DELETE CASCADE,
    PRIMARY KEY (entry, product)
) STRICT, WITHOUT ROWID;
CREATE INDEX product_titles_by_product ON product_titles (product);

CREATE TABLE subscriptions (
    account TEXT NOT NULL,
    product TEXT NOT NULL REFERENCES products,
    valid_from INTEGER NOT NULL,
    valid_until INTEGER,
    -- When a rental's window closes, once it has opened.
    window_ends INTEGER,
    PRIMARY KEY (account, product)
) STRICT, WITHOUT ROWID;
CREATE INDEX subscriptions_by_product ON subscriptions (product);

-- The one device that a playback session's keys are sealed to.
CREATE TABLE devices (
    session TEXT PRIMARY KEY,
    device_key BLOB NOT NULL,
    bound INTEGER NOT NULL,
    seen INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX devices_by_age ON devices (seen);

CREATE TABLE epoch_keys (
    session TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    retires INTEGER NOT NULL,
    master TEXT NOT NULL,
    secret BLOB NOT NULL,
    UNIQUE (session, epoch)
) STRICT;
CREATE INDEX epoch_keys_by_age ON epoch_keys (retires);

CREATE TABLE leases (
    id TEXT PRIMARY KEY,
    account TEXT NOT NULL,
    title TEXT NOT NULL,
    device_key BLOB NOT NULL,
    expires INTEGER NOT NULL,
    plays INTEGER NOT NULL,
    played INTEGER NOT NULL,
    UNIQUE (account, title, device_key)
) STRICT;
