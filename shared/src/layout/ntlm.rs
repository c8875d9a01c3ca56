//! The NTLM hash of a password: MD4 of its UTF-16.
//!
//! Decoding UTF-8 the usual way branches on every character, and the length of the UTF-16 tells how
//! many were not ASCII. Here the time depends on the length of the UTF-8 alone.

use md4::{Digest, Md4};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::{Zeroize, Zeroizing};

/// A slot holds a UTF-16 unit, and above it how far down that unit must move. An empty one is 0.
const UNIT_BITS: u32 = 16;

pub(super) fn hash(password: &str) -> Vec<u8> {
    let (mut slots, units) = decode(password.as_bytes());
    close_gaps(&mut slots);
    // Every length that the UTF-16 could have is hashed, and the right one is kept.
    let mut hasher = Md4::new();
    let mut kept = hasher.clone().finalize().to_vec();
    for (length, &slot) in (1u64..).zip(slots.iter()) {
        hasher.update((slot as u16).to_le_bytes());
        let (mut digest, whole) = (hasher.clone().finalize(), length.ct_eq(&units));
        kept.iter_mut().zip(&digest).for_each(|(kept, byte)| kept.conditional_assign(byte, whole));
        digest[..].zeroize();
    }
    kept
}

/// A slot for each byte, and how many are filled. A character's first byte gives its unit, and the
/// second of four gives the low surrogate.
fn decode(utf8: &[u8]) -> (Zeroizing<Vec<u64>>, Zeroizing<u64>) {
    let byte = |at: usize| u64::from(utf8.get(at).copied().unwrap_or(0));
    let (mut slots, mut units) = (Zeroizing::new(vec![0; utf8.len()]), Zeroizing::new(0u64));
    for (at, slot) in slots.iter_mut().enumerate() {
        let (lead, [b, c]) = (byte(at), [1, 2].map(|ahead| byte(at + ahead) & 0x3F));
        let high = (lead & 7) << 8 | b << 2 | c >> 4;
        let cases = [
            ((lead >> 7).ct_eq(&0), lead),
            ((lead >> 5).ct_eq(&0b110), (lead & 0x1F) << 6 | b),
            ((lead >> 4).ct_eq(&0b1110), (lead & 0xF) << 12 | b << 6 | c),
            ((lead >> 3).ct_eq(&0b11110), high.wrapping_add(0xD800 - 0x40)),
            ((byte(at.wrapping_sub(1)) >> 3).ct_eq(&0b11110), 0xDC00 | (b & 0xF) << 6 | c),
        ];
        let (distance, mut filled) = ((at as u64).wrapping_sub(*units), Choice::from(0));
        for (applies, unit) in cases {
            slot.conditional_assign(&(distance << UNIT_BITS | unit), applies);
            filled |= applies;
        }
        *units = units.wrapping_add(filled.unwrap_u8().into());
    }
    (slots, units)
}

/// Moves each unit by the bits of its distance, lowest first, so that no two ever meet.
fn close_gaps(slots: &mut [u64]) {
    for bit in 0..usize::BITS - slots.len().leading_zeros() {
        for from in 1 << bit..slots.len() {
            let slot = slots[from];
            let moves = Choice::from((slot >> (UNIT_BITS + bit)) as u8 & 1);
            slots[from - (1 << bit)].conditional_assign(&slot, moves);
            slots[from].conditional_assign(&0, moves);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_md4_of_utf16() {
        assert_eq!(hash("password"), 0x8846F7EAEE8FB117AD06BDD830B7586C_u128.to_be_bytes());
        let edges = ['\0', '\x7F', '\u{80}', '\u{7FF}', '\u{800}', '\u{FFFF}', '\u{10000}'];
        let mut rng = fastrand::Rng::with_seed(1);
        for length in (0..100).cycle().take(1000) {
            let character = |_| match rng.u8(..4) {
                0 => rng.alphanumeric(),
                1 => rng.char('\u{80}'..='\u{FFFF}'),
                2 => rng.char(..),
                _ => rng.choice(edges).unwrap(),
            };
            let password: String = (0..length).map(character).collect();
            let utf16: Vec<_> = password.encode_utf16().flat_map(u16::to_le_bytes).collect();
            assert_eq!(hash(&password), Md4::digest(utf16).to_vec(), "{password:?}");
        }
    }
}
