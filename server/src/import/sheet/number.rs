//! A number as a spreadsheet shows it.

use ssfmt::ast::{DatePart, FormatPart, FractionDenom};
use ssfmt::{DateSystem, FormatOptions, NumberFormat};

/// A spreadsheet keeps 15 digits, and its formats are not made for more.
const LARGEST: f64 = 1e15;
/// Fractions are worked out in 32 bits.
const LARGEST_FRACTION: f64 = 1e5;
/// 31 December 9999, which often stands for "never".
const LAST_DAY: f64 = 2_958_465.0;
/// The days after which the calendar repeats.
const FOUR_CENTURIES: f64 = 146_097.0;
const MAX_CODE_BYTES: usize = 1024;

/// How a cell's style writes a number.
#[derive(Default)]
pub(super) struct Style {
    format: Option<NumberFormat>,
    /// The format holds for numbers below this size.
    bound: f64,
}

impl Style {
    pub(super) fn new(code: &str) -> Self {
        let uncoloured = code.rsplit(']').next().unwrap_or(code);
        // These follow the settings of the computer that shows them, which the file does not record.
        let code = match code {
            "mm-dd-yy" => "yyyy-mm-dd",
            "m/d/yy h:mm" => "yyyy-mm-dd hh:mm",
            _ if code.starts_with("[$-F800]") || code.starts_with("[$-x-sysdate]") => "yyyy-mm-dd",
            _ if uncoloured.trim().eq_ignore_ascii_case("general") || code == "@" => {
                return Self::default();
            }
            _ => code,
        };
        let format = (code.len() <= MAX_CODE_BYTES).then(|| NumberFormat::parse(code).ok());
        let (format, mut bound) = (format.flatten(), LARGEST);
        for part in format.iter().flat_map(|format| format.sections()).flat_map(|s| &s.parts) {
            // The library overflows on more places than any spreadsheet offers.
            bound = bound.min(match part {
                FormatPart::DatePart(DatePart::SubSecond(4..)) => 0.0,
                FormatPart::DatePart(_) | FormatPart::Elapsed(_) => LAST_DAY + 1.0,
                FormatPart::Fraction { denominator, .. } => match denominator {
                    FractionDenom::UpToDigits(..5) | FractionDenom::Fixed(1..10_000) => {
                        LARGEST_FRACTION
                    }
                    _ => 0.0,
                },
                _ => LARGEST,
            });
        }
        Self { format, bound }
    }

    /// `is_date` is whether the file says so, perhaps by a style that has no code.
    pub(super) fn show(&self, number: f64, is_date: bool, from_1904: bool) -> String {
        let Some(format) = &self.format else {
            let iso = if number.fract() == 0.0 { "yyyy-mm-dd" } else { "yyyy-mm-dd hh:mm:ss" };
            return if is_date {
                Self::new(iso).show(number, true, from_1904)
            } else {
                general(number)
            };
        };
        let date_system = if from_1904 { DateSystem::Date1904 } else { DateSystem::Date1900 };
        let options = FormatOptions { date_system, ..FormatOptions::default() };
        let shown = match number {
            _ if number.abs() >= self.bound || number < 0.0 && format.is_date_format() => None,
            // The library stops at the start of the last day.
            LAST_DAY.. if format.is_date_format() => {
                let earlier = format.try_format(number - FOUR_CENTURIES, &options).ok();
                earlier.map(|shown| shown.replace("9599", "9999"))
            }
            _ if number.fract() == 0.0 || format.is_date_format() => {
                format.try_format(number, &options).ok()
            }
            // A spreadsheet rounds in decimal, so 1.005 goes up though its binary is just below.
            _ => format.try_format(number * (1.0 + f64::EPSILON), &options).ok(),
        };
        shown.map_or_else(|| general(number), |shown| shown.trim().into())
    }
}

/// With no format a spreadsheet rounds to fit the column. This keeps every digit that it has.
pub(super) fn general(number: f64) -> String {
    let rounded = format!("{number:.14e}").parse().unwrap_or(number);
    match number.abs() {
        0.0 => "0".into(),
        size if size < 2f64.powi(53) && number.fract() == 0.0 => number.to_string(),
        size if (1e-9..LARGEST).contains(&size) => rounded.to_string(),
        size if size < 1.0 => format!("{rounded:E}"),
        _ => format!("{rounded:E}").replace('E', "E+"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_shown_as_a_spreadsheet_shows_them() {
        let cases = [
            ("General", 42.0, "42"),
            ("General", 0.1 + 0.2, "0.3"),
            ("General", 447700900123.0, "447700900123"),
            ("General", 4.41e19, "4.41E+19"),
            ("00000", 150.0, "00150"),
            ("0.00", 1.5, "1.50"),
            ("0.0%", 0.256, "25.6%"),
            ("#,##0", -1234567.0, "-1,234,567"),
            ("mm-dd-yy", 45352.0, "2024-03-01"),
            ("dd\\.mm\\.yyyy", 45352.5, "01.03.2024"),
            ("h:mm", 0.75, "18:00"),
            ("[h]:mm:ss", 1.5, "36:00:00"),
            ("yyyy-mm-dd", -1.0, "-1"),
            ("yyyy-mm-dd hh:mm", 2958465.75, "9999-12-31 18:00"),
            ("00000000000000000000", 123456789012345.0, "00000123456789012345"),
            ("0.000000000000", 0.25, "0.250000000000"),
            ("0.00", 1.005, "1.01"),
            ("# ?/?", 2.5, "2 1/2"),
        ];
        for (code, number, shown) in cases {
            assert_eq!(Style::new(code).show(number, false, false), shown, "{code}");
        }
        assert_eq!(Style::new("General").show(43890.0, true, true), "2024-03-01");
    }

    #[test]
    fn no_format_causes_a_panic() {
        let pieces: Vec<_> = "0 # ? . , % E+ / ; \" \\ _ * @ [ ] [h] [$€-407] [>5] yyyy mmm d h s \
            .000 AM/PM é 00000000000000000000 General B2 9"
            .split(' ')
            .collect();
        let numbers = [0.0, -1.0, 0.5, 59.99999, 60.0, 1e-300, 2_958_465.9, 9e14, -9e14, f64::MAX];
        let (mut rng, mut formatted) = (fastrand::Rng::with_seed(3), 0);
        for _ in 0..20_000 {
            let code: String =
                (0..rng.usize(1..7)).filter_map(|_| rng.choice(&pieces)).copied().collect();
            let number = rng.choice(numbers).unwrap();
            formatted +=
                usize::from(Style::new(&code).show(number, false, false) != general(number));
        }
        assert!(formatted > 5000, "{formatted}");
    }
}
