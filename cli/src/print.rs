//! Terminal output. `anstream` drops the colours when output is piped, and ignores a closed pipe.

use anstream::eprintln;
use catgate_control::Error;
use clap::builder::styling::{AnsiColor, Style};

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const FAINT: Style = Style::new().dimmed();
pub const STRONG: Style = Style::new().bold();

pub fn error(error: Error) {
    // Unwrapped, so that a path or a message can be copied and searched for.
    let _ = miette::set_hook(Box::new(|_| Box::new(miette::MietteHandlerOpts::new().wrap_lines(false).build())));
    eprintln!("{}", format!("{:?}", miette::Report::new(error)).trim_end());
}

pub fn warning(message: &str) {
    eprintln!("warning: {message}");
}

/// One word of a shell command that someone will paste.
pub fn shell_word(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|character| character.is_ascii_alphanumeric() || "/._-".contains(character))
    {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
