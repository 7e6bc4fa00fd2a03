//! One account's recent streams, inside a write that holds the account's lock.

use catgate_control::random;
use serde_json::{Value, json};

use crate::audit;
use crate::base::{ApiError, ApiResult};
use crate::store::{End, Stream, Tables, Why};

pub(super) struct Household<'a> {
    pub db: &'a Tables<'a>,
    pub account: &'a str,
    pub now_ms: i64,
    /// The oldest come first.
    pub streams: Vec<Stream>,
    /// The playback session that is ending others, and the name of its device.
    pub ender: Option<(&'a str, Option<String>)>,
    /// Why each stream that this write ended was ended.
    pub ended: Vec<Why>,
}

impl<'a> Household<'a> {
    pub fn new(db: &'a Tables<'a>, account: &'a str, now_ms: i64, streams: Vec<Stream>) -> Self {
        Self { db, account, now_ms, streams, ender: None, ended: Vec::new() }
    }

    pub fn now(&self) -> i64 {
        self.now_ms / 1000
    }

    pub fn playing(&self) -> impl DoubleEndedIterator<Item = &Stream> {
        self.streams.iter().filter(|stream| stream.holds_slot(self.now()))
    }

    /// Ends each stream that holds a slot and is `chosen`.
    pub fn end(&mut self, why: Why, chosen: impl Fn(&Stream) -> bool) -> ApiResult<()> {
        let sessions: Vec<_> = self.playing().filter(|stream| chosen(stream)).map(|it| it.session.clone()).collect();
        sessions.iter().try_for_each(|session| self.end_session(why, session))
    }

    /// The same whether or not it holds a slot. One that has ended keeps its first reason.
    pub fn end_session(&mut self, why: Why, session: &str) -> ApiResult<()> {
        let (by_session, by) = self.ender.clone().unzip();
        let end = End { at: self.now(), why, by: by.flatten() };
        let Some(stream) = self.streams.iter_mut().find(|it| it.session == session && it.end.is_none()) else {
            return Ok(());
        };
        self.db.end_stream(session, &end)?;
        stream.end = Some(end);
        self.ended.push(why);
        let details = json!({ "session": session, "title": stream.title, "why": why, "by": by_session });
        self.audit("stream_ended", details)
    }

    /// Devices' ids and names stay out of the trail, which is kept for years.
    pub fn audit(&self, kind: &str, mut details: Value) -> ApiResult<()> {
        details["account"] = self.account.into();
        audit::append(self.db, self.now_ms, kind, details)
    }
}

/// A viewer is shown codes, and never another's playback session or device id, with which they could pass for that one.
pub(super) fn new_code() -> ApiResult<String> {
    Ok(format!("end_{}", hex::encode(random::<12>()?)))
}

/// What the player of an ended stream is told when it asks for a token.
pub(crate) fn ended(End { at, why, by }: &End) -> ApiError {
    let message = match why {
        Why::Stopped => "the stream was stopped",
        Why::Replaced => "the same device started another stream",
        Why::TakenOver => "a viewer on another device chose to end this stream",
        Why::Evicted => "the stream was the account's oldest, and a newer one took its slot",
        Why::DeviceRemoved => "the stream's device was removed from the account",
    };
    ApiError::forbidden("stream_ended", message).with("why", why.name()).with("ended_at", *at).with("by", by.clone())
}
