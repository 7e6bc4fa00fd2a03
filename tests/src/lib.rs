//! What the end-to-end tests share: a project folder, a recording origin, a literal HTTP client, and real tools.

pub mod big_file;
pub mod broadcast;
pub mod browser;
pub mod bucket;
pub mod cinema;
pub mod client;
pub mod content;
pub mod edge;
pub mod foreign;
pub mod hosts;
pub mod logs;
pub mod manual;
pub mod native;
pub mod nginx;
pub mod origin;
pub mod postgres;
pub mod project;
pub mod publish;
pub mod records;
pub mod service;
pub mod table;
pub mod tools;
mod vitals;
