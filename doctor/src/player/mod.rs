//! Fetching as a player does, and only from the hosts that doctor was given.

mod cookies;
mod viewer;
mod web;

pub(crate) use catgate_media::{Hosts, web_url};
pub(crate) use viewer::{Ask, Player};
pub(crate) use web::{Answer, Header, Trouble, Web};
