//! How the demos look in a terminal.

use anstream::println;
use anstyle::{AnsiColor, Style};

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
const STRONG: Style = Style::new().bold();

pub fn heading(text: &str) {
    println!("\n{STRONG}{text}{STRONG:#}");
}
