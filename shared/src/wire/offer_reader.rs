//! Reads an offer as it arrives, in little more memory than it is long.
//!
//! Nearly all of a large manifest is its directory. That goes straight to its place, and the rest is
//! parsed at the end, as a manifest whose directory is empty.

use super::{Error, Offer};
use crate::layout::Layout;

/// More than all but the directory can take: the most column names, a name and the examples.
const MAX_REST_BYTES: usize = 5 << 20;
/// A shorter message is parsed whole, so a few bytes cannot make a client set much memory aside.
const FIRST_LOOK_BYTES: usize = 1 << 16;

/// An offer, of which a part has arrived.
#[derive(Debug)]
pub struct OfferReader {
    limit: usize,
    /// The least that the whole message is known to take.
    bytes: usize,
    rest: Vec<u8>,
    next_look: usize,
    directory: Option<Directory>,
}

#[derive(Debug)]
struct Directory {
    starts: Vec<u32>,
    missing_bytes: usize,
    /// The latest four bytes.
    word: u32,
}

impl OfferReader {
    /// A reader that takes at most `limit` bytes.
    pub fn new(limit: usize) -> Self {
        Self { limit, bytes: 0, rest: Vec::new(), next_look: FIRST_LOOK_BYTES, directory: None }
    }

    /// Takes the next bytes, and says whether more are welcome.
    pub fn push(&mut self, bytes: &[u8]) -> bool {
        bytes.chunks(FIRST_LOOK_BYTES).all(|piece| {
            self.take(piece);
            if self.directory.is_none() && self.rest.len() >= self.next_look {
                self.next_look = MAX_REST_BYTES.min(2 * self.next_look);
                self.look_for_directory();
            }
            !self.is_over_limit() && self.rest.len() <= MAX_REST_BYTES
        })
    }

    /// Whether the message is longer than the limit, or says that it will be.
    pub fn is_over_limit(&self) -> bool {
        self.bytes > self.limit
    }

    /// Checks and reads the message, which has ended.
    pub fn finish(self) -> Result<Offer, Error> {
        let malformed = |why| Error::Malformed("manifest", why);
        if self.is_over_limit() || self.rest.len() > MAX_REST_BYTES {
            return Err(malformed("it is too long"));
        }
        let Offer { protocols, mut manifest } = Offer::from_bytes(&self.rest)?;
        if let Some(Directory { starts, .. }) = self.directory {
            manifest = manifest.with_directory(starts)?;
        }
        Ok(Offer { protocols, manifest })
    }

    fn take(&mut self, mut piece: &[u8]) {
        if let Some(Directory { starts, missing_bytes, word }) = &mut self.directory {
            while *missing_bytes > 0
                && let Some(&byte) = piece.split_off_first()
            {
                *word = *word >> 8 | u32::from(byte) << 24;
                *missing_bytes -= 1;
                if missing_bytes.is_multiple_of(4) {
                    starts.push(*word);
                }
            }
        }
        self.bytes = self.bytes.saturating_add(piece.len());
        self.rest.extend_from_slice(piece);
    }

    fn look_for_directory(&mut self) {
        let Ok((_, [_version, layout @ ..])) = Offer::split(&self.rest) else { return };
        let Some((from_length, length, arrived)) = Layout::find_directory(layout) else { return };
        let (head, arrived) = (self.rest.len() - from_length.len(), arrived.to_vec());
        self.bytes = (self.bytes - arrived.len()).saturating_add(length);
        self.rest.truncate(head);
        self.rest.push(0);
        let mut starts = Vec::new();
        if self.is_over_limit() || starts.try_reserve_exact(length / 4).is_err() {
            self.bytes = usize::MAX;
            return;
        }
        self.directory = Some(Directory { starts, missing_bytes: length, word: 0 });
        self.take(&arrived);
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Manifest, Protocol};
    use super::*;
    use crate::layout::Schema;
    use crate::scheme::{Mask, Shape};

    fn read(bytes: &[u8], limit: usize, piece: usize) -> Result<Offer, Error> {
        let mut reader = OfferReader::new(limit);
        let _ = bytes.chunks(piece).all(|piece| reader.push(piece));
        reader.finish()
    }

    #[test]
    fn any_pieces_give_what_the_whole_gives() {
        for (columns, records) in [(1, 0), (1, 16_200), (1, 99_999), (200, 3), (4096, 400_000)] {
            let schema = Schema::table(vec!["c".repeat(1024); columns], None, false).unwrap();
            let layout = Layout::keyed(schema, 1, 7, (0..records).map(|i| i * 9973).collect());
            let shape = Shape::new(256, 2000, 1).unwrap();
            let mut manifest = Manifest::new(layout.unwrap(), shape, Mask::new([1; 32])).unwrap();
            manifest.describe("name", 5, ["example"]);
            let bytes = [Offer::prefix(Protocol::ALL), manifest.to_bytes()].concat();
            let (whole, length) =
                (Offer { protocols: Protocol::ALL.into(), manifest }, bytes.len());
            for piece in [7, 1 << 16, usize::MAX] {
                assert!(read(&bytes, length, piece).as_ref() == Ok(&whole), "{records}, {piece}");
            }
            assert!(read(&bytes, length - 1, 999).is_err());
            assert!(read(&[&bytes[..], &[0]].concat(), usize::MAX, 999).is_err());
            assert!([1, 99].iter().all(|cut| read(&bytes[..length - cut], length, 999).is_err()));
        }
    }
}
