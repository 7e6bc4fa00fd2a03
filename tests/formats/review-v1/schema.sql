/* The edge's log, a row for each request. It takes the log's lines as they are, as JSONEachRow.
   Rows that are delivered twice merge into one. Text that the log leaves out is '', a number 0, and an address '::'. */
CREATE TABLE IF NOT EXISTS catgate_log
(
    v UInt32 DEFAULT 1,
    ts DateTime64(3, 'UTC') CODEC(Delta, ZSTD),
    request_id String,
    decision LowCardinality(String),
    reason LowCardinality(String),
    status UInt16,
    method LowCardinality(String),
    path String CODEC(ZSTD),
    client_ip IPv6,
    sub String,
    acct String,
    iss LowCardinality(String),
    kid LowCardinality(String),
    token_id String,
    country LowCardinality(String),
    regions Array(LowCardinality(String)),
    asn UInt32,
    network LowCardinality(String),
    would_deny Array(LowCardinality(String)),
    watermark Tuple(title String, position Nullable(UInt64), v UInt32, kid String, source String, bias String, identity String),
    flags Array(LowCardinality(String)),
    error String,
    INDEX by_time ts TYPE minmax
)
ENGINE = ReplacingMergeTree
PARTITION BY toDate(ts)
ORDER BY (toStartOfHour(ts), sub, token_id, ts, request_id, client_ip, path)
COMMENT 'catgate schema 1';
