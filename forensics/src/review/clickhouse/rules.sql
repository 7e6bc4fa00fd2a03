/* The rules of `catgate logs review`, as views over catgate_log. Run this file again to upgrade them. Then:

   SELECT * FROM catgate_findings(since = '2026-02-01 00:00:00', until = '2026-02-02 00:00:00')

   Times are UTC. Each rule notes events, and enough events in any one window are a finding. */

SELECT throwIf(comment != 'catgate schema 1', 'catgate_log has a schema that needs the rules of a newer catgate')
FROM system.tables WHERE database = currentDatabase() AND name = 'catgate_log' FORMAT Null;

/* Events within one slot count once. Slots and windows are in milliseconds. `requests` is --max-requests, plus one. */
CREATE OR REPLACE VIEW catgate_thresholds AS
SELECT * FROM values(
    'signal String, kind String, slot Int64, needed Int64, within Int64, proves_sharing Bool',
    ('two_players', 'shared_token', 0, 1, 300000, true),
    ('two_positions', 'shared_token', 60000, 3, 300000, true),
    ('two_copies', 'shared_token', 60000, 12, 1200000, true),
    ('three_networks', 'shared_token', 0, 10, 300000, true),
    ('two_countries', 'shared_token', 10000, 9, 80000, true),
    ('two_networks', 'shared_token', 10000, 9, 80000, false),
    ('second_start', 'shared_token', 30000, 4, 90000, false),
    ('refused_elsewhere', 'shared_token', 10000, 6, 300000, false),
    ('many_streams', 'shared_account', 60000, 10, 1200000, false),
    ('many_places', 'shared_account', 60000, 10, 1200000, false),
    ('many_countries', 'shared_account', 60000, 10, 1200000, false),
    ('forged', 'forged_tokens', 0, 20, 300000, false),
    ('requests', 'request_rate', 0, 1001, 300000, false),
    ('expired', 'expired_reuse', 0, 15, 300000, false),
    ('country_changes', 'country_change', 0, 1, 300000, false),
    ('anonymised', 'vpn_use', 0, 1, 300000, false));

/* The most that an account may play at once. The first two are --max-streams and --max-places. */
CREATE OR REPLACE VIEW catgate_account_limits AS SELECT 6 AS max_streams, 3 AS max_places, 2 AS max_countries;

/* A network is the tuple (prefix, is_v4, block, asn, country, is_relay). */
CREATE OR REPLACE FUNCTION catgate_abroad AS (a, b) -> a.5 != '' AND b.5 != '' AND a.5 != b.5;

/* No one provider would hand a device both, one request after another. */
CREATE OR REPLACE FUNCTION catgate_unrelated AS (a, b) ->
    NOT a.6 AND NOT b.6 AND if(a.4 != 0 AND b.4 != 0, a.4 != b.4, a.3 != b.3 OR catgate_abroad(a, b));

/* The two cannot be one home, nor one carrier's pool. */
CREATE OR REPLACE FUNCTION catgate_apart AS (a, b) ->
    NOT (a.6 AND b.6)
    AND (a.2 AND b.2 AND a.3 != b.3 OR NOT a.2 AND NOT b.2 OR a.4 != 0 AND b.4 != 0 AND a.4 != b.4 OR catgate_abroad(a, b));

CREATE OR REPLACE FUNCTION catgate_prefix AS (ip, v4_bits, v6_bits) -> multiIf(
    ip = toIPv6('::1'), ip,
    IPv6CIDRToRange(ip, 96).1 = toIPv6('::ffff:0.0.0.0'), IPv6CIDRToRange(ip, toUInt8(96 + v4_bits)).1,
    IPv6CIDRToRange(ip, v6_bits).1);

CREATE OR REPLACE VIEW catgate_findings AS
WITH
/* The subject is (iss, sub, token_id, address, acct): a playback session, a token with no `sub`, an address or an account. */
requests AS (
    SELECT
        sub != '' OR token_id != '' AS is_held,
        (if(is_held, toString(iss), ''), sub, if(sub = '', token_id, ''), if(is_held, toIPv6('::'), catgate_prefix(client_ip, 32, 64)), '') AS subject,
        toUnixTimestamp64Milli(ts) AS ms,
        client_ip,
        IPv6CIDRToRange(client_ip, 96).1 = toIPv6('::ffff:0.0.0.0') AS is_v4,
        decision = 'allow' AS is_allowed,
        reason,
        token_id,
        acct,
        asn,
        if(length(country) = 2, toString(country), '') AS located,
        if(network = '' AND reason = 'vpn', 'vpn', toString(network)) AS network_kind,
        network_kind IN ('relay', 'tor') AS is_relay,
        endsWith(path, '.m3u8') OR endsWith(path, '.mpd') AS is_manifest,
        /* The last number in the file's name before its extension. */
        extract(path, '[.][^./]*$') AS extension,
        substring(path, 1, length(path) - length(extension)) AS stem,
        extract(stem, '[0-9]+[^0-9/]*$') AS from_number,
        extract(from_number, '^[0-9]+') AS digits,
        is_allowed AND status < 300 AND NOT is_manifest AND length(digits) BETWEEN 1 AND 19 AS is_segment,
        toUInt64OrZero(digits) AS segment_number,
        if(is_segment,
            cityHash64(substring(stem, 1, length(stem) - length(from_number)), substring(from_number, length(digits) + 1), extension),
            cityHash64(path)) AS track
    FROM catgate_log FINAL
    WHERE ts >= toDateTime64({since:String}, 3, 'UTC') AND ts < toDateTime64({until:String}, 3, 'UTC')
        AND NOT throwIf(v > 1, 'a log record has a format that needs the rules of a newer catgate')
),
/* The requests of subjects with several networks. What any request learnt of a network holds for all. */
uses AS (
    SELECT
        subject, ms, client_ip, is_v4, is_allowed, token_id, is_manifest, is_segment, segment_number, track,
        catgate_prefix(client_ip, 24, 56) AS prefix,
        (prefix, is_v4, catgate_prefix(client_ip, 8, 32), max(asn) OVER same, max(located) OVER same, max(is_relay) OVER same) AS net
    FROM requests
    WHERE is_held AND client_ip != toIPv6('::') AND subject IN (
        SELECT subject FROM requests WHERE is_held GROUP BY subject
        HAVING min(catgate_prefix(client_ip, 24, 56)) != max(catgate_prefix(client_ip, 24, 56)))
    WINDOW same AS (PARTITION BY subject, prefix)
),
/* Any IPv4 address and any IPv6 address may be one home, so these compare each family only with itself. */
refusal_events AS (
    SELECT subject, 'refused_elsewhere' AS signal, ms, one_token FROM (
        SELECT
            subject, ms, net, lag(net, 1, net) OVER family AS last_net,
            is_allowed != lag(is_allowed) OVER family AS is_change,
            token_id = lag(token_id) OVER family AS one_token
        FROM uses
        WINDOW family AS (PARTITION BY subject, is_v4 ORDER BY ms, client_ip, NOT is_allowed))
    WHERE is_change AND net.1 != last_net.1 AND catgate_unrelated(net, last_net)
),
switches AS (
    SELECT *, lag(last_net, 1, last_net) OVER (PARTITION BY subject, is_v4 ORDER BY ms, client_ip) AS net_before FROM (
        SELECT
            subject, ms, client_ip, is_v4, net, lag(net, 1, net) OVER family AS last_net,
            token_id = lag(token_id) OVER family AS one_token
        FROM uses WHERE is_allowed
        WINDOW family AS (PARTITION BY subject, is_v4 ORDER BY ms, client_ip))
    WHERE net.1 != last_net.1
),
/* A router, a relay or a proxy can give one player several networks, of which one fetches the top manifest. */
one_start AS (
    SELECT subject FROM (
        SELECT subject, prefix, track, first_value(track) OVER (PARTITION BY subject ORDER BY ms, client_ip) AS top, is_manifest
        FROM uses WHERE is_allowed)
    WHERE is_manifest AND track = top GROUP BY subject HAVING uniqExact(prefix) = 1
),
switch_events AS (
    SELECT subject, signal, ms, one_token AND may_be_two
    FROM (SELECT *, subject NOT IN (SELECT subject FROM one_start) AS may_be_two FROM switches)
    ARRAY JOIN [
        if(may_be_two, 'two_networks', ''),
        if(catgate_abroad(net, last_net), 'two_countries', ''),
        if(catgate_unrelated(net_before, last_net) AND catgate_unrelated(net_before, net), 'three_networks', '')] AS signal
    WHERE signal != '' AND catgate_unrelated(net, last_net)
),
/* One player moves through a track once. With two, one keeps being served a segment that the other has just had, or
   one far behind it, after which the other carries on where it left off. */
segments AS (
    SELECT
        subject, track, ms, net, token_id,
        toInt64(row_number() OVER in_time) AS so_far,
        toInt64(dense_rank() OVER (PARTITION BY subject, track ORDER BY segment_number)) AS place,
        prefix != lag(prefix, 1, prefix) OVER in_time AS starts_run,
        prefix != lag(prefix, 1, prefix) OVER copies AND ms - lag(ms) OVER copies <= 60000 AS is_copy
    FROM uses WHERE is_segment
    WINDOW
        in_time AS (PARTITION BY subject, track ORDER BY ms, client_ip, segment_number),
        copies AS (PARTITION BY subject, track, segment_number ORDER BY ms, client_ip)
),
runs AS (
    SELECT
        subject, track, run, count() AS size, max(so_far) AS ends_at, max(ms) AS ends_ms, any(net) AS run_net,
        argMin(place, so_far) AS first_place, argMax(place, so_far) AS last_place,
        argMax(is_copy, so_far) AS ends_on_copy, argMax(token_id, so_far) AS last_token
    FROM (SELECT *, sum(starts_run) OVER (PARTITION BY subject, track ORDER BY so_far) AS run FROM segments)
    GROUP BY subject, track, run
),
turns AS (
    SELECT
        subject, track, run, size, ends_at, ends_ms, one_token, catgate_apart(run_net, net_ahead) AS is_apart,
        ahead - last_place >= 8 AND own_last > 0 AND first_place - own_last BETWEEN 1 AND 3 AS is_far
    FROM (
        SELECT
            *, lag(last_place) OVER in_turn AS ahead, lag(run_net) OVER in_turn AS net_ahead,
            lag(last_place) OVER (PARTITION BY subject, track, run_net.1 ORDER BY run) AS own_last,
            last_token = lag(last_token) OVER in_turn AS one_token,
            [lead(first_place, 1) OVER in_turn, lead(first_place, 2) OVER in_turn, lead(first_place, 3) OVER in_turn] AS next_places
        FROM runs
        WINDOW in_turn AS (PARTITION BY subject, track ORDER BY run))
    WHERE ahead >= last_place AND (is_far OR ends_on_copy) AND hasAny(next_places, [ahead + 1, ahead + 2, ahead + 3])
),
/* Streaks of turns. Two players are behind in half of the requests, and a player that retries in far fewer. */
player_events AS (
    SELECT subject, signal, ends_ms AS ms, one_token FROM (
        SELECT
            subject, ends_ms, one_token, min(is_far) OVER short AS all_far, min(is_apart) OVER short AS all_apart,
            count() OVER short = 5 AND ends_ms - min(ends_ms) OVER short <= 300000 AS is_short_streak,
            count() OVER long = 20 AND ends_ms - min(ends_ms) OVER long <= 300000 AS is_long_streak,
            100 * (sum(size) OVER short - first_value(size) OVER short) >= 40 * (ends_at - min(ends_at) OVER short) AS is_often_behind,
            100 * (sum(size) OVER long - first_value(size) OVER long) >= 45 * (ends_at - min(ends_at) OVER long) AS is_always_behind
        FROM turns
        WINDOW
            short AS (PARTITION BY subject, track ORDER BY run ROWS BETWEEN 4 PRECEDING AND CURRENT ROW),
            long AS (PARTITION BY subject, track ORDER BY run ROWS BETWEEN 19 PRECEDING AND CURRENT ROW))
    ARRAY JOIN [
        multiIf(NOT is_short_streak, '', all_apart AND (all_far OR is_often_behind), 'two_players', all_far, 'two_positions', ''),
        if(is_long_streak AND is_always_behind, 'two_copies', '')] AS signal
    WHERE signal != ''
),
/* A network that arrives in mid-play and begins with the top manifest has a player of its own. */
arrivals AS (
    SELECT
        subject, ms, client_ip, token_id, min(ms) OVER same AS arrived,
        argMin(is_top AND networks_so_far <= 3, (ms, client_ip)) OVER same
            AND arrived - started >= 5000
            AND (sum(is_top) OVER same <= 3 OR subject IN (SELECT subject FROM player_events WHERE signal = 'two_copies')) AS has_own_player
    FROM (
        SELECT
            *, first_value(ms) OVER in_time AS started, is_manifest AND track = first_value(track) OVER in_time AS is_top,
            uniqUpTo(3)(prefix) OVER in_time AS networks_so_far
        FROM uses WHERE is_allowed
        WINDOW in_time AS (PARTITION BY subject ORDER BY ms, client_ip))
    WINDOW same AS (PARTITION BY subject, prefix)
),
start_events AS (
    SELECT subject, 'second_start' AS signal, ms, one_token FROM (
        SELECT
            subject, ms, arrived, has_own_player, lag(arrived, 1, arrived) OVER in_time AS last_arrived,
            lag(has_own_player) OVER in_time AS last_has_own_player, token_id = lag(token_id) OVER in_time AS one_token
        FROM arrivals
        WINDOW in_time AS (PARTITION BY subject ORDER BY ms, client_ip))
    WHERE arrived != last_arrived AND if(arrived > last_arrived, has_own_player, last_has_own_player)
),
country_events AS (
    SELECT subject, 'country_changes' AS signal, ms, false AS one_token FROM (
        SELECT subject, ms, located != lag(located, 1, located) OVER family AND ms - lag(ms) OVER family <= 300000 AS is_change
        FROM requests WHERE is_held AND located != '' AND NOT is_relay
        WINDOW family AS (PARTITION BY subject, is_v4 ORDER BY ms, client_ip))
    WHERE is_change
),
/* A player fetches a segment's number for each track, and again after a seek, so times 2 to 8 do not count. */
request_events AS (
    SELECT subject, 'requests' AS signal, ms, false AS one_token FROM (
        SELECT subject, ms, is_segment, row_number() OVER (PARTITION BY subject, is_segment, segment_number ORDER BY ms) AS fetches
        FROM requests
        WHERE NOT is_manifest AND subject IN (
            SELECT subject FROM requests WHERE is_held GROUP BY subject
            HAVING count() >= (SELECT needed FROM catgate_thresholds WHERE signal = 'requests')))
    WHERE NOT (is_segment AND fetches BETWEEN 2 AND 8)
),
plain_events AS (
    SELECT subject, signal, ms, false AS one_token FROM requests
    ARRAY JOIN [
        if(NOT is_held AND NOT is_allowed AND reason IN ('bad_signature', 'unknown_key', 'malformed'), 'forged', ''),
        if(is_held AND NOT is_allowed AND reason = 'expired', 'expired', ''),
        if(is_held AND network_kind IN ('vpn', 'tor', 'hosting', 'proxy'), 'anonymised', '')] AS signal
    WHERE signal != ''
),
/* Where each playback session was at the end of each minute that it played through. */
sightings AS (
    SELECT account, minute, catgate_prefix(last.1, 24, 56) AS prefix, last.2 AS on_v4, last.3 AS its_asn, last.4 AS its_country, last.5 AS its_kind
    FROM (
        SELECT
            *, max(its_acct) OVER (PARTITION BY subject) AS owner,
            (subject.1, '', '', toIPv6('::'), owner) AS account,
            lead(minute) OVER (PARTITION BY subject, is_seen ORDER BY minute) AS next_minute
        FROM (
            SELECT
                subject, intDiv(ms, 60000) AS minute, is_allowed AND client_ip != toIPv6('::') AS is_seen, max(acct) AS its_acct,
                argMax((client_ip, is_v4, asn, located, indexOf(['clean', 'hosting', 'proxy', 'vpn', 'tor', 'relay'], network_kind)), (ms, client_ip)) AS last
            FROM requests WHERE is_held GROUP BY subject, minute, is_seen))
    WHERE is_seen AND owner != '' AND next_minute = minute + 1
),
/* A home may have a network of each family, unless their providers differ. A relay (kinds 5 and 6) may be any of the
   others, and only a clean or unknown kind of network is in its viewer's country. */
account_events AS (
    SELECT account AS subject, signal, minute * 60000 AS ms, false AS one_token FROM (
        SELECT
            account, minute, sum(provider_streams) AS streams, length(arrayDistinct(arrayFlatten(groupArray(provider_countries)))) AS countries,
            greatest(sum(v4), sum(v6), sumIf(greatest(v4, v6), net_asn != 0)) AS places
        FROM (
            SELECT
                account, minute, net_asn, count() AS provider_streams,
                uniqExactIf(prefix, on_v4 AND net_kind < 5) AS v4, uniqExactIf(prefix, NOT on_v4 AND net_kind < 5) AS v6,
                groupUniqArrayIf(net_country, net_country != '' AND net_kind < 2) AS provider_countries
            FROM (
                SELECT *, max(its_asn) OVER same AS net_asn, max(its_country) OVER same AS net_country, max(its_kind) OVER same AS net_kind
                FROM sightings WINDOW same AS (PARTITION BY account, prefix))
            GROUP BY account, minute, net_asn)
        GROUP BY account, minute)
    ARRAY JOIN [
        if(streams > (SELECT max_streams FROM catgate_account_limits), 'many_streams', ''),
        if(places > (SELECT max_places FROM catgate_account_limits), 'many_places', ''),
        if(countries > (SELECT max_countries FROM catgate_account_limits), 'many_countries', '')] AS signal
    WHERE signal != ''
),
fired AS (
    SELECT
        subject, signal, kind, slot, proves_sharing AND any_one_token AS is_proof,
        if(slot = 0, all_times, arrayCompact(arrayMap(time -> time - time % greatest(slot, 1), all_times))) AS times,
        arrayMap((early, late) -> late - early <= within,
            arrayResize(times, greatest(length(times) - needed + 1, 0)), arraySlice(times, needed)) AS is_dense,
        toInt64(indexOf(is_dense, 1)) AS first_event,
        arrayLastIndex(dense -> dense, is_dense) + needed - 1 AS last_event
    FROM (
        SELECT subject, signal, arraySort(groupArray(ms)) AS all_times, max(one_token) AS any_one_token
        FROM (
            SELECT * FROM refusal_events UNION ALL SELECT * FROM switch_events UNION ALL SELECT * FROM player_events
            UNION ALL SELECT * FROM start_events UNION ALL SELECT * FROM country_events
            UNION ALL SELECT * FROM request_events UNION ALL SELECT * FROM plain_events UNION ALL SELECT * FROM account_events)
        GROUP BY subject, signal) AS events
    JOIN catgate_thresholds USING signal
    WHERE first_event > 0
)
SELECT
    kind,
    nullIf(subject.2, '') AS sub,
    nullIf(subject.3, '') AS token_id,
    multiIf(
        subject.4 = toIPv6('::'), NULL,
        subject.4 = toIPv6('::1'), '::1',
        startsWith(toString(subject.4), '::ffff:'), substring(toString(subject.4), 8),
        concat(toString(subject.4), '/64')) AS address,
    nullIf(subject.1, '') AS iss,
    fromUnixTimestamp64Milli(min(times[first_event]), 'UTC') AS `from`,
    fromUnixTimestamp64Milli(max(times[last_event] + slot), 'UTC') AS `to`,
    toBool(max(is_proof)) AS revocable,
    sumMap(map(signal, last_event - first_event + 1)) AS signals,
    nullIf(subject.5, '') AS acct
FROM fired
GROUP BY subject, kind;
