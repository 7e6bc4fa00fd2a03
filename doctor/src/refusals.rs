//! What each of the edge's refusals means for a stream, and how to mend it.

const ASK_THE_POLICY: &str =
    "Run doctor with --policy to see which check fails, or find the request in the edge's log.";

/// The cause and the mend, for a reason in the log or the vaguer word in `Catgate-Error`.
pub(crate) fn explain(reason: &str, is_first_request: bool) -> (&'static str, &'static str) {
    match reason {
        "no_token" if is_first_request => (
            "the edge wants a token, and the URL has none",
            "Put a token in the URL, or give it with -H or --cookie. With --policy, doctor mints one.",
        ),
        "no_token" => (
            "the token was lost between the manifest and these files",
            "Put the token in the path, as in /cat/TOKEN/…. Under [manifests], leave `rewrite` on, and do not set \
             `handover = \"none\"`. For another CDN's signed URL, set `renew = true` on its issuer.",
        ),
        "no_route" => ("no route of the policy covers these paths", "Add a [[route]] for their folder."),
        "path" => (
            "these files are outside the token's paths",
            "Have the issuer add their folder to the token's paths, or move them into the title's folder.",
        ),
        "bad_request" => (
            "the edge takes no URL that origins could read in two ways",
            "Have the packager write it with no `//`, escaped slash or `;`.",
        ),
        "quality" => (
            "the token's `max_height` does not allow these files",
            "List them in the route's `heights`. Sound, subtitles and keys take height 0.",
        ),
        "watermark" => (
            "the route is marked, and cannot serve these files",
            "Give video a template in `segments`, and list other files in `unmarked`. Tokens need the `identity` claim.",
        ),
        "geo" | "vpn" => (
            "the viewer's country or network is refused, or is unknown",
            "Check the route's `rights` and `vpn`. With --policy, say where the viewer is with --country and --network.",
        ),
        "expired" => {
            ("the token has expired", "Get a new one. If it ran out in mid-stream, add [renewal] to the policy.")
        }
        "not_yet_valid" => ("the token has not started yet", "Correct the issuer's clock, or raise its `clock_skew`."),
        "revoked" => ("the token is revoked", "Get a new one. `catgate revoke --list` says why."),
        "ip" => (
            "the token is for another address",
            "Get a token for this one. With --policy, give the viewer's with --ip.",
        ),
        "user_agent" | "header" | "method" => {
            ("the request is not the one that the token asks for", "Send the player's own headers, with -H.")
        }
        "unsupported_claim" => (
            "the token has a limit that the edge cannot check here",
            "For `max_height`, give the route `heights`. Otherwise have the issuer leave the claim out.",
        ),
        "unknown_key" | "bad_signature" => (
            "none of the policy's keys verifies the token",
            "Add the issuer's key with `catgate keys import`, and check that the token was pasted whole.",
        ),
        "malformed" | "too_large" | "missing_claim" | "wrong_issuer" | "wrong_audience" | "wrong_cdn" => (
            "the token is not what the policy expects",
            "Compare `catgate token inspect` with the policy's [[issuer]] and `cdn_id`.",
        ),
        "invalid_token" => ("the edge does not accept the token", ASK_THE_POLICY),
        "forbidden" => (
            "the token, the routes or a watermark template do not cover these files",
            "Check that the token's paths and a route cover them. Doctor with --policy says which does not.",
        ),
        "origin_error" => (
            "the origin does not give the edge these files",
            "A marked segment needs both variants, where `a` and `b` say. For a bucket, check the key and the region.",
        ),
        "origin_unreachable" | "origin_timeout" => {
            ("the edge cannot reach the origin", "Check the origin's URL in the policy, and that the origin is up.")
        }
        "manifest_too_large" | "manifest_uneditable" => (
            "the edge must edit this manifest, and cannot",
            "Have the packager write a whole, well-formed manifest of at most 16 MiB.",
        ),
        "unavailable" => (
            "the edge, its stores or its origin failed",
            "Check that the policy is published and the origin is up. The edge's log has the cause.",
        ),
        _ => ("the edge refuses these files", ASK_THE_POLICY),
    }
}
