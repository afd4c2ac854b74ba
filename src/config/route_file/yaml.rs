//! Reads YAML 1.2 by writing the same tree as JSON, so that one loader and one set of bounds serve both.

mod scalar;
mod tree;

use self::tree::{Item, Value};
use super::problems::Problems;
use super::text::{self, MAX_BYTES};

pub struct Converted {
    pub json: String,
    /// Where each key and value starts in `json`, and where in the YAML. In rising order.
    origins: Vec<(u32, u32)>,
}

pub fn convert(yaml: &str) -> Result<Converted, Problems> {
    let problem = |offset, message| text::problem(yaml, offset, message);
    let root = tree::parse(yaml).map_err(|(offset, error)| problem(offset, error.to_string()))?;
    let mut converted = Converted { json: String::new(), origins: Vec::new() };
    converted.write(&root, None);
    if converted.json.len() > MAX_BYTES {
        return Err(problem(0, format!("as JSON, the file is larger than {} MiB", MAX_BYTES >> 20)));
    }
    Ok(converted)
}

impl Converted {
    /// The offset in the YAML of what is at `offset` in the JSON.
    pub fn origin(&self, offset: usize) -> usize {
        let after = self.origins.partition_point(|(start, _)| *start as usize <= offset);
        after.checked_sub(1).map_or(0, |at| self.origins[at].1 as usize)
    }

    /// All that an alias stands for is said to be where the alias is.
    fn write(&mut self, item: &Item, alias_at: Option<usize>) {
        if alias_at.is_none() {
            self.origins.push((self.json.len() as u32, item.offset as u32));
        }
        let alias_at = alias_at.or(item.is_alias.then_some(item.offset));
        match &*item.value {
            Value::Scalar(json) => self.json += json,
            Value::List(items) => {
                self.json.push('[');
                for item in items {
                    self.write(item, alias_at);
                    self.json.push(',');
                }
                self.json.push(']');
            }
            Value::Map(entries) => {
                self.json.push('{');
                for (key, value) in entries {
                    self.write(key, alias_at);
                    self.json.push(':');
                    self.write(value, alias_at);
                    self.json.push(',');
                }
                self.json.push('}');
            }
        }
    }
}
