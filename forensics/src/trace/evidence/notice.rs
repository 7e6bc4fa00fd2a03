//! A draft takedown notice, with what 17 U.S.C. 512(c)(3) and article 16 of the EU's Digital Services Act ask for.
//!
//! It goes to outsiders. So it takes from a report only the title, the times and the digests of the footage, and
//! nothing that names a subscriber: no id, pattern or file name.

use catgate_control::time;

use super::address;
use crate::trace::report::{Report, clock};

/// `found_at` is the leak's address, and `footage` has the SHA-256 of each capture of it.
pub fn notice(report: &Report, found_at: Option<&str>, footage: &[&str], now: i64) -> String {
    let location =
        found_at.map_or("[The exact URL of the material]".into(), |url| one_line(&address::shown(url, report)));
    let span = report.footage.as_ref().and_then(|footage| footage.seconds);
    let span = span.map(|[from, to]| format!("\n   It shows the work from {} to {}.", clock(from), clock(to)));
    let digests: String = footage.iter().map(|sha256| format!("\n   SHA-256 of our capture: {sha256}")).collect();
    let basis = match (report.footage.is_some(), report.accused.is_empty()) {
        (true, false) => "It was matched with the work frame by frame, and carries the owner's forensic watermark.",
        (true, true) => "It was matched with the work frame by frame.",
        (false, false) => "It carries the owner's forensic watermark.",
        (false, true) => "[How you know that it is a copy of the work]",
    };
    format!(
        "\
DRAFT: fill in each [bracket], check every statement, and delete these two lines before you sign.
Consider first whether the use is licensed, or is allowed by an exception such as fair use. This is not legal advice.

Notice of copyright infringement

To:    [The provider's designated agent]
Date:  {date}

1. The work
   [The work's public name], which our catalogue lists as {title}.
   Its copyright is owned by [the owner].

2. The material that infringes it
   {location}
   Examined at {date}.{span}{digests}

3. Why it is unlawful
   The material reproduces the work and makes it available to the public without permission.
   {basis}

4. Request
   Please remove the material or disable access to it without delay. If it is a live stream, every minute counts.

5. Statements
   I believe in good faith that this use of the material is not authorised by the copyright owner, its agent or the law.
   The information in this notice is accurate and complete. Under penalty of perjury, I am authorised to act on behalf
   of the owner of an exclusive right that is allegedly infringed.

6. Contact
   [Name and organisation]
   [Postal address, telephone number and email address]

Signature: [Your physical or electronic signature]
",
        date = time::show(now),
        title = one_line(&report.title),
        span = span.unwrap_or_default(),
    )
}

/// Others' text must not add lines of its own to what someone will sign.
fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}
