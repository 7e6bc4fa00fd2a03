//! What reads logs and leaks.
