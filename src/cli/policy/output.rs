//! Standard output, in colour only on a terminal.

use std::io::{ErrorKind, Write};

use anstyle::{AnsiColor, Style};

use super::CommandError;

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const QUIET: Style = Style::new().dimmed();

#[derive(Default)]
pub struct Output(String);

impl Output {
    pub fn line(&mut self, text: impl AsRef<str>) {
        self.labelled(Style::new(), "", text);
    }

    pub fn labelled(&mut self, style: Style, label: &str, text: impl AsRef<str>) {
        self.0 += &format!("{style}{label}{style:#}{}\n", harmless(text.as_ref()));
    }

    pub fn verbatim(&mut self, text: &str) {
        self.0 += text;
    }

    pub fn json(&mut self, value: &impl serde::Serialize) -> Result<(), CommandError> {
        self.0 += &serde_json::to_string_pretty(value)?;
        self.0.push('\n');
        Ok(())
    }

    /// A reader that has left, as `head` does, is no error.
    pub fn flush(self) -> Result<(), CommandError> {
        match anstream::stdout().write_all(self.0.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(CommandError::Write(error)),
            _ => Ok(()),
        }
    }
}

/// Writes to standard error.
pub fn complain(message: &str) {
    for line in message.lines() {
        let _ = writeln!(std::io::stderr(), "{}", harmless(line));
    }
}

/// Keeps text from a file from driving the terminal.
fn harmless(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}
