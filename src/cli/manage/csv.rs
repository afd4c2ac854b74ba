//! Rows for a spreadsheet.

use std::io;

/// One row as RFC 4180 quotes it, without its line end.
pub fn row(cells: &[&str]) -> io::Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(cells.iter().map(|cell| as_text(cell)))?;
    let mut line = writer.into_inner().map_err(|error| error.into_error())?;
    line.pop();
    String::from_utf8(line).map_err(io::Error::other)
}

/// A spreadsheet would run a cell that opens like a formula, and a terminal would obey a control character.
fn as_text(cell: &str) -> String {
    let is_unsafe = |c: char| c.is_control() && !matches!(c, '\t' | '\r' | '\n');
    let is_formula = cell.starts_with(['\t', '\r', '\n']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, cell.replace(is_unsafe, "\u{FFFD}"))
}
