-- A playback session that counts towards a limit, or that was stopped.
CREATE TABLE streams (
    session TEXT PRIMARY KEY,
    account TEXT NOT NULL,
    -- What a viewer sends to end it.
    code TEXT NOT NULL,
    title TEXT NOT NULL,
    -- The product whose limit it counts towards. With none, it is the account's.
    product TEXT,
    device TEXT,
    device_name TEXT,
    started_ms INTEGER NOT NULL,
    -- No token of it plays after this, whether or not it has ended.
    held_until INTEGER NOT NULL,
    ended INTEGER,
    why TEXT,
    -- The name of the device that ended it.
    ended_by TEXT,
    -- It has ended, and its revocation is yet to be written.
    to_revoke INTEGER NOT NULL
) STRICT;
CREATE INDEX streams_by_account ON streams (account, held_until);
CREATE INDEX streams_by_age ON streams (held_until);
CREATE INDEX streams_to_revoke ON streams (session) WHERE to_revoke = 1;

CREATE TABLE account_devices (
    code TEXT PRIMARY KEY,
    account TEXT NOT NULL,
    device TEXT NOT NULL,
    name TEXT,
    added_ms INTEGER NOT NULL,
    -- Its last mint, or when it was swapped for another.
    seen INTEGER NOT NULL,
    is_swapped INTEGER NOT NULL
) STRICT;
CREATE INDEX account_devices_by_account ON account_devices (account);
CREATE INDEX account_devices_by_age ON account_devices (seen);
