//! Tests against other hosts, browsers and libraries. Run them with `make test-all`.

mod table;
