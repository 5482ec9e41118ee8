//! A buffered byte stream that can copy what is consumed to a second place.

use std::io::{self, Read, Write};

pub struct Input<R> {
    source: R,
    buffer: Box<[u8]>,
    position: usize,
    end: usize,
}

impl<R: Read> Input<R> {
    pub fn new(source: R) -> Self {
        Self { source, buffer: vec![0; 256 << 10].into(), position: 0, end: 0 }
    }

    pub fn has_buffered(&self) -> bool {
        self.position < self.end
    }

    pub fn source(&self) -> &R {
        &self.source
    }
}

/// Reads from an [`Input`], and copies all that it reads to `copy`, a buffer at a time.
pub(super) struct Tee<'a, R> {
    input: &'a mut Input<R>,
    copy: &'a mut dyn Write,
    copied_to: usize,
    total: u64,
}

impl<'a, R: Read> Tee<'a, R> {
    pub fn new(input: &'a mut Input<R>, copy: &'a mut dyn Write) -> Self {
        Self { copied_to: input.position, input, copy, total: 0 }
    }

    /// Passes the next `count` bytes to `each`, in pieces.
    pub fn stream(&mut self, mut count: u64, mut each: impl FnMut(&[u8])) -> io::Result<()> {
        while count > 0 {
            if !self.input.has_buffered() {
                self.refill()?;
            }
            let input = &mut *self.input;
            let size = count.min((input.end - input.position) as u64) as usize;
            each(&input.buffer[input.position..input.position + size]);
            input.position += size;
            count -= size as u64;
        }
        Ok(())
    }

    pub fn integer(&mut self) -> io::Result<i32> {
        let (mut bytes, mut filled) = ([0; 4], 0);
        self.stream(4, |piece| {
            bytes[filled..filled + piece.len()].copy_from_slice(piece);
            filled += piece.len();
        })?;
        Ok(i32::from_ne_bytes(bytes))
    }

    pub fn bytes(&mut self, count: u64, into: &mut Vec<u8>) -> io::Result<()> {
        self.stream(count, |piece| into.extend_from_slice(piece))
    }

    /// Copies what is left, and returns how many bytes were read in all.
    pub fn finish(&mut self) -> io::Result<u64> {
        let consumed = &self.input.buffer[self.copied_to..self.input.position];
        self.copy.write_all(consumed)?;
        self.total += consumed.len() as u64;
        self.copied_to = self.input.position;
        Ok(self.total)
    }

    /// Marks a border in the copy, around a long vector, so that the store can share that with other values.
    pub fn cut(&mut self) -> io::Result<()> {
        self.finish()?;
        self.copy.flush()
    }

    fn refill(&mut self) -> io::Result<()> {
        self.finish()?;
        let input = &mut *self.input;
        (input.position, input.end, self.copied_to) = (0, 0, 0);
        input.end = input.source.read(&mut input.buffer)?;
        if input.end == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }
}
