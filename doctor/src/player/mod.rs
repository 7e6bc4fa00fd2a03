//! Fetching as a player does, and only from the hosts that doctor was given.

mod cookies;
mod hosts;
mod viewer;
mod web;

pub(crate) use hosts::{Hosts, web_url};
pub(crate) use viewer::{Ask, Player};
pub(crate) use web::{Answer, Header, Trouble, Web};
