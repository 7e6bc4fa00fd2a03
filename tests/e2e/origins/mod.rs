//! Several origins, their credentials, routes by host, and observing.

mod credentials;
mod deploy;
mod hosts;
mod observing;
mod rig;
mod signing;
mod standby;
