//! Publishing to the edges.
