//! Running `catgate service` in a test.
