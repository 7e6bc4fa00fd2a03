//! Telling a token's format from its text.

use super::cloudfront::CloudFront;
use super::edgeauth::EdgeAuth;
use super::format::ForeignToken;
use super::jwt::Jwt;
use super::secure_link::SecureLink;
use crate::base::reason::{Reason, Refusal};
use crate::config::TokenFormat;
use crate::request::foreign::{CLOUDFRONT, EDGEAUTH_MAC, SECURE_LINK};
use crate::token::jws;

pub(super) fn format_of(text: &str) -> TokenFormat {
    match text {
        _ if text.starts_with(CLOUDFRONT) => TokenFormat::CloudFront,
        _ if text.starts_with(SECURE_LINK) => TokenFormat::SecureLink,
        _ if text.contains(EDGEAUTH_MAC) => TokenFormat::EdgeAuth,
        _ if jws::is_jwt(text) => TokenFormat::Jwt,
        _ => TokenFormat::Cat,
    }
}

/// `format` is what [`format_of`] gave, and not CAT.
pub(super) fn parse(format: TokenFormat, text: &str, most_chars: usize) -> Result<Box<dyn ForeignToken + '_>, Refusal> {
    if text.len() > most_chars {
        return Err(
            Reason::TooLarge.because(format!("the token has {} characters; the limit is {most_chars}", text.len()))
        );
    }
    Ok(match format {
        TokenFormat::CloudFront => Box::new(CloudFront::parse(text)?),
        TokenFormat::SecureLink => Box::new(SecureLink::parse(text)?),
        TokenFormat::EdgeAuth => Box::new(EdgeAuth::parse(text)?),
        TokenFormat::Jwt | TokenFormat::Cat => Box::new(Jwt(jws::parse_jwt(text)?)),
    })
}
