//! Reads byte code as the expression that it was compiled from, so that compiling a function does not change it.

use std::collections::HashMap;
use std::io::{self, Read};

use super::node::{Cell, Node};
use super::read::{Reader, chain, kind, malformed, name_of};

const PAIRLIST_WITH_ATTRIBUTES: u8 = 239;
const CALL_WITH_ATTRIBUTES: u8 = 240;
const SHARED_USE: u8 = 243;
const SHARED_DEFINITION: u8 = 244;

/// Calls that occur more than once among the constants, by number.
type Shared = HashMap<i32, Node>;

impl<R: Read> Reader<'_, R> {
    pub(super) fn bytecode(&mut self) -> io::Result<Node> {
        self.input.integer()?;
        self.code_and_constants(&mut Shared::new())
    }

    /// The first constant is the expression.
    fn code_and_constants(&mut self, shared: &mut Shared) -> io::Result<Node> {
        self.skip(Self::item)?;
        let count = self.input.integer()?;
        let expression = if count > 0 { self.constant(shared)? } else { Node::default() };
        for _ in 1..count {
            self.skip(|reader| reader.constant(shared))?;
        }
        Ok(expression)
    }

    fn constant(&mut self, shared: &mut Shared) -> io::Result<Node> {
        let mut kind = self.input.integer()? as u8;
        let mut number = None;
        match kind {
            kind::BYTECODE => return self.code_and_constants(shared),
            SHARED_USE => {
                return shared.get(&self.input.integer()?).cloned().ok_or_else(|| malformed("broken byte code"));
            }
            SHARED_DEFINITION => {
                number = Some(self.input.integer()?);
                kind = self.input.integer()? as u8;
            }
            kind::CALL | kind::PAIRLIST | CALL_WITH_ATTRIBUTES | PAIRLIST_WITH_ATTRIBUTES => {}
            _ => return self.item(),
        }
        let has_attributes = matches!(kind, CALL_WITH_ATTRIBUTES | PAIRLIST_WITH_ATTRIBUTES);
        let attributes = if has_attributes { self.attributes()? } else { Vec::new() };
        let mut cells: Vec<Cell> = vec![(name_of(&self.item()?), self.constant(shared)?)];
        cells.extend_from_slice(self.constant(shared)?.cells());
        let kind = if matches!(kind, kind::CALL | CALL_WITH_ATTRIBUTES) { kind::CALL } else { kind::PAIRLIST };
        let node = self.dress(chain(kind, cells), &attributes, false);
        shared.extend(number.map(|number| (number, node.clone())));
        Ok(node)
    }
}
