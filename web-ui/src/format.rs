//! Numbers as people read them.

/// `1,234,567`.
pub(crate) fn count(number: u64) -> String {
    let mut text = number.to_string();
    for end in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(end, ',');
    }
    text
}

/// `1 entry`, `2 entries`.
pub(crate) fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", count(number), if number == 1 { one } else { many })
}

/// About three significant digits, with no trailing zeros.
pub(crate) fn decimal(number: f64) -> String {
    let scale = match number {
        100.0.. => return count(number.round() as u64),
        1.0.. => 10.0,
        _ => 100.0,
    };
    ((number * scale).round() / scale).to_string()
}

pub(crate) fn size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB"];
    match (bytes.max(1).ilog2() as usize / 10).min(units.len()) {
        0 => counted(bytes, "byte", "bytes"),
        power => {
            let number = bytes as f64 / (1u64 << (10 * power)) as f64;
            format!("{} {}", decimal(number), units[power - 1])
        }
    }
}

pub(crate) fn time(ms: f64) -> String {
    let (number, unit) = match ms {
        86_400_000.0.. => (ms / 86_400_000.0, "d"),
        3_600_000.0.. => (ms / 3_600_000.0, "h"),
        60_000.0.. => (ms / 60_000.0, "min"),
        1000.0.. => (ms / 1000.0, "s"),
        _ => (ms, "ms"),
    };
    format!("{} {unit}", decimal(number))
}

/// `1 MiB of 2 MiB, about 9 s left`, or just the size until something has been sent.
pub(crate) fn upload(sent: u64, total: u64, left_ms: Option<f64>) -> String {
    let left = left_ms.map(|ms| format!(", {} left", about(ms))).unwrap_or_default();
    if sent == 0 { size(total) } else { format!("{} of {}{left}", size(sent), size(total)) }
}

/// A guess at a wait, which claims no more precision than it has.
fn about(ms: f64) -> String {
    match (ms / 1000.0).ceil() {
        seconds @ ..100.0 => format!("about {} s", seconds.max(1.0)),
        seconds => format!("about {} min", (seconds / 60.0).round()),
    }
}

/// `00 1f ff`.
pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_grouped() {
        let numbers = [0, 999, 1000, 123_456, 1_234_567];
        assert_eq!(numbers.map(count), ["0", "999", "1,000", "123,456", "1,234,567"]);
    }

    #[test]
    fn units_suit_the_number() {
        let sizes = [0, 1, 1023, 1024, 55_400, 3 << 30, 1 << 51];
        let written =
            ["0 bytes", "1 byte", "1,023 bytes", "1 KiB", "54.1 KiB", "3 GiB", "2,048 TiB"];
        assert_eq!(sizes.map(size), written);
        let times = [0.0, 0.126, 12.34, 250.4, 1500.0, 90_000.0];
        assert_eq!(times.map(time), ["0 ms", "0.13 ms", "12.3 ms", "250 ms", "1.5 s", "1.5 min"]);
        assert_eq!(
            [0.0, 49_200.0, 500_000.0].map(about),
            ["about 1 s", "about 50 s", "about 8 min"]
        );
        let uploads = [0, 512].map(|sent| upload(sent, 2048, Some(9000.0)));
        assert_eq!(uploads, ["2 KiB", "512 bytes of 2 KiB, about 9 s left"]);
        assert_eq!(hex(&[0, 31, 255]), "00 1f ff");
    }
}
