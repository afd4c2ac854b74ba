//! Turns each file of a document into a tree, and finds where a node of those trees was written.
//!
//! The files are laid end to end, so that one offset names a file and a place in it.

use std::sync::Arc;

use jsonc_parser::ast::ObjectPropName;
use jsonc_parser::common::Range;

use super::document::{Document, Syntax};
use super::problems::{Lines, Problem, Problems};
use super::reader::Node;
use super::text::{self, MAX_BYTES};
use super::yaml::{self, Converted};
use crate::config::model::FileLine;

pub struct File {
    name: Option<Arc<str>>,
    written: String,
    /// `None` for JSON.
    converted: Option<Converted>,
    /// The offset of its first byte.
    start: usize,
}

/// Stops at the first file that cannot be read.
pub fn decode(document: &Document) -> Result<Vec<File>, Problems> {
    let named: Vec<_> = match document {
        Document::File(syntax, bytes) => vec![(None, *syntax, bytes)],
        Document::Directory(files) => {
            files.iter().map(|(name, bytes)| (Some(Arc::from(&**name)), Syntax::of(name), bytes)).collect()
        }
    };
    let (mut files, mut start) = (Vec::new(), 0);
    for (name, syntax, bytes) in named {
        let in_file = |problems: Problems| problems.in_file(name.as_ref());
        let written = text::decode(bytes).map_err(in_file)?;
        let converted = is_yaml(syntax, &written).then(|| yaml::convert(&written)).transpose().map_err(in_file)?;
        let file = File { name, written, converted, start };
        start += file.json().len();
        if file.name.is_some() && start > MAX_BYTES {
            let message = format!("together, the files are larger than {} MiB", MAX_BYTES >> 20);
            return Err(Problems::at(1, 1, message).in_file(file.name.as_ref()));
        }
        files.push(file);
    }
    Ok(files)
}

fn is_yaml(syntax: Syntax, text: &str) -> bool {
    let may_be_yaml = match syntax {
        Syntax::Json => false,
        Syntax::Yaml => true,
        Syntax::Unknown => !opens_as_json(text.trim_start()),
    };
    may_be_yaml && text::parse_tree(text).is_err()
}

/// `/*` opens a comment in JSON, and a pattern such as `/**:` or `/*/items:` in YAML.
fn opens_as_json(text: &str) -> bool {
    let is_comment = text.strip_prefix("/*").is_some_and(|rest| !rest.trim_start_matches('*').starts_with([':', '/']));
    is_comment || ["{", "[", "//", "`"].iter().any(|start| text.starts_with(start))
}

impl File {
    fn json(&self) -> &str {
        self.converted.as_ref().map_or(&self.written, |converted| &converted.json)
    }

    pub fn tree(&self) -> Result<Node<'_>, Problems> {
        let mut root = text::parse_tree(self.json()).map_err(|problems| problems.in_file(self.name.as_ref()))?;
        if self.start > 0 {
            shift(&mut root, self.start);
        }
        Ok(root)
    }
}

fn shift(node: &mut Node, by: usize) {
    let moved = |range: &mut Range| *range = Range::new(range.start + by, range.end + by);
    match node {
        Node::StringLit(text) => moved(&mut text.range),
        Node::NumberLit(number) => moved(&mut number.range),
        Node::BooleanLit(flag) => moved(&mut flag.range),
        Node::NullKeyword(null) => moved(&mut null.range),
        Node::Array(list) => {
            moved(&mut list.range);
            list.elements.iter_mut().for_each(|element| shift(element, by));
        }
        Node::Object(object) => {
            moved(&mut object.range);
            for entry in &mut object.properties {
                moved(&mut entry.range);
                if let ObjectPropName::String(name) = &mut entry.name {
                    moved(&mut name.range);
                }
                shift(&mut entry.value, by);
            }
        }
    }
}

/// Turns offsets into files, lines and columns.
pub struct Locator<'t>(Vec<Located<'t>>);

struct Located<'t> {
    name: Option<Arc<str>>,
    start: usize,
    lines: Lines<'t>,
    converted: Option<&'t Converted>,
}

impl<'t> Locator<'t> {
    pub fn of_json(text: &'t str) -> Self {
        Self(vec![Located { name: None, start: 0, lines: Lines::new(text), converted: None }])
    }

    /// For at least one file.
    pub fn of_files(files: &'t [File]) -> Self {
        let located = files.iter().map(|File { name, written, converted, start }| Located {
            name: name.clone(),
            start: *start,
            lines: Lines::new(written),
            converted: converted.as_ref(),
        });
        Self(located.collect())
    }

    pub fn line(&self, offset: usize) -> FileLine {
        let (file, offset) = self.find(offset);
        FileLine { file: file.name.clone(), number: file.lines.line(offset) }
    }

    pub fn problem(&self, offset: usize, message: String) -> Problem {
        let (file, offset) = self.find(offset);
        Problem { file: file.name.clone(), line: file.lines.line(offset), column: file.lines.column(offset), message }
    }

    fn find(&self, offset: usize) -> (&Located<'t>, usize) {
        let file = &self.0[self.0.partition_point(|file| file.start <= offset).saturating_sub(1)];
        let offset = offset - file.start;
        (file, file.converted.map_or(offset, |converted| converted.origin(offset)))
    }
}
