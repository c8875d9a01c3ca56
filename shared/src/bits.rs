//! Values packed to their bit width, lowest bit first. Zeros fill the last byte.

pub(crate) const fn packed_bytes(count: usize, width: u32) -> usize {
    (count * width as usize).div_ceil(8)
}

/// Appends values, each below 2^width.
pub(crate) fn pack(out: &mut Vec<u8>, width: u32, values: impl Iterator<Item = u64>) {
    let (mut pending, mut held) = (0u64, 0);
    for value in values {
        debug_assert!(value >> width == 0);
        pending |= value << held;
        held += width;
        if held >= 64 {
            out.extend_from_slice(&pending.to_le_bytes());
            held -= 64;
            pending = value >> (width - held);
        }
    }
    out.extend_from_slice(&pending.to_le_bytes()[..held.div_ceil(8) as usize]);
}

/// The values in `packed_bytes(count, width)` bytes.
pub(crate) fn unpack(bytes: &[u8], count: usize, width: u32) -> impl Iterator<Item = u64> {
    let (words, rest) = bytes.as_chunks();
    let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let word = move |i: usize| words.get(i).map_or(last, |&word| u64::from_le_bytes(word));
    (0..count).map(move |i| {
        let (at, shift) = (i * width as usize / 64, i * width as usize % 64);
        (word(at) >> shift | word(at + 1) << 1 << (63 - shift)) & ((1 << width) - 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_round_trips() {
        let mut rng = fastrand::Rng::with_seed(6);
        for (width, count) in (1..64).flat_map(|w| [0, 1, 7, 64, 4097].map(|count| (w, count))) {
            let values: Vec<u64> = (0..count).map(|_| rng.u64(..1 << width)).collect();
            let mut bytes = Vec::new();
            pack(&mut bytes, width, values.iter().copied());
            assert_eq!(bytes.len(), packed_bytes(count, width));
            assert!(unpack(&bytes, count, width).eq(values));
        }
    }
}
