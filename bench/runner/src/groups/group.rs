//! One table.

use crate::base::Result;
use crate::row::Row;

pub struct Group {
    /// What `make bench ONLY=` calls it.
    pub name: &'static str,
    pub title: &'static str,
    /// Markdown for docs/performance.md: what is inside the timing, and what is not. It holds no result.
    pub method: &'static str,
    pub run: fn() -> Result<Vec<Row>>,
}
