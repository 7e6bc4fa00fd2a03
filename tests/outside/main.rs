//! Tests against other hosts, browsers and libraries. Run them with `make test-all`.

mod caches;
mod content;
mod demo_page;
mod deploy;
mod dist;
mod fastly;
mod openapi;
mod operating;
mod origins;
mod other_tokens;
mod outages;
mod peers;
mod players;
mod publish;
mod replicas;
mod review;
mod running_service;
mod stores;
mod table;
mod transfer;
mod vault;
mod vectors;
mod workers;
