//! Review in ClickHouse, for logs that outgrow one machine.

/// Makes the table `catgate_log`.
pub const SCHEMA: &str = include_str!("schema.sql");
/// Makes the view `catgate_findings`.
pub const RULES: &str = include_str!("rules.sql");
