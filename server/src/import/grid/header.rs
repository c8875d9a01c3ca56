//! Whether a table's first row names its columns, by how it compares with the rows below.

use super::class::{Class, Column, is_name};
use super::fields::Fields;

/// A header is seldom in order with so many lone cells below it.
const SORTED_ROWS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Header,
    /// Nothing tells, and most tables have a header.
    Likely,
    /// It could as well be either.
    Doubt,
    Row,
}

/// What one cell of the first row suggests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sign {
    /// A usual name of a column over numbers.
    Label,
    /// Another word over numbers.
    Contrast,
    /// A usual name of a column.
    Name,
    /// A year, a date or `Q1` over other numbers.
    Odd,
    None,
    /// A word that comes again below, or capitals over as many.
    Echo,
    /// A number over numbers, a host over hosts.
    Alike,
}

pub(super) struct Evidence {
    signs: Vec<Sign>,
    sorted: bool,
}

impl Evidence {
    pub(super) fn new(first: &[&str], below: &[&Fields]) -> Self {
        // Files that were joined repeat their header.
        let below =
            below.iter().filter(|row| row.len() == 1 || !row.iter().eq(first.iter().copied()));
        let column =
            |at: usize| Column::new(below.clone().filter_map(move |row| row.iter().nth(at)));
        let signs = first.iter().enumerate().map(|(at, cell)| sign(cell.trim(), &column(at), at));
        let lone = first.iter().copied().chain(below.clone().map(|row| row.get(0)));
        let sorted = first.len() == 1
            && lone.clone().count() > SORTED_ROWS
            && (lone.clone().is_sorted() || lone.map(str::to_lowercase).is_sorted());
        Self { signs: signs.collect(), sorted }
    }

    /// How many cells are like a header's.
    pub(super) fn weight(&self) -> usize {
        2 * self.count(Sign::Label) + self.count(Sign::Contrast) + self.count(Sign::Name)
    }

    /// Whether a word stands over numbers, and no number does.
    pub(super) fn is_stark(&self) -> bool {
        self.count(Sign::Label) + self.count(Sign::Contrast) > 0 && self.count(Sign::Alike) == 0
    }

    /// Whether so much tells of a header that one untidy cell in a row could not explain it.
    pub(super) fn is_plain(&self) -> bool {
        self.verdict() == Verdict::Header
            && (self.weight() > 1 || self.count(Sign::Name) > 0)
            && self.signs.len() > 1
    }

    pub(super) fn verdict(&self) -> Verdict {
        let [contrasts, names, odd, echoes, alike] =
            [Sign::Contrast, Sign::Name, Sign::Odd, Sign::Echo, Sign::Alike].map(|s| self.count(s));
        let contrasts = contrasts + self.count(Sign::Label);
        match self.signs.first() {
            Some(Sign::Alike) if contrasts == 0 => Verdict::Row,
            Some(Sign::Alike) if contrasts <= alike => Verdict::Doubt,
            Some(Sign::Name) if alike > 0 => Verdict::Likely,
            _ if alike > 0 && contrasts + odd == 0 && names <= alike => Verdict::Row,
            _ if alike > 0 => Verdict::Likely,
            _ if contrasts > 0 || 2 * names >= self.signs.len() => Verdict::Header,
            Some(Sign::Name) => Verdict::Header,
            _ if self.sorted => Verdict::Row,
            _ if echoes > names => Verdict::Doubt,
            _ => Verdict::Likely,
        }
    }

    fn count(&self, wanted: Sign) -> usize {
        self.signs.iter().filter(|&&sign| sign == wanted).count()
    }
}

fn sign(cell: &str, column: &Column<'_>, at: usize) -> Sign {
    let class = Class::of(cell);
    let recurs = column.any(|below, _| below == cell);
    let is_year = |text: &str| text.parse().is_ok_and(|year: u32| (1900..2100).contains(&year));
    let stem = |text: &str| text.replace(char::is_numeric, "");
    match class {
        Class::Blank => Sign::None,
        _ if !class.is_value() && column.holds_values() => match cell {
            _ if is_name(cell) => Sign::Label,
            "localhost" => Sign::Alike,
            _ if cell.split(' ').any(|word| word.starts_with(char::is_numeric)) => Sign::Odd,
            _ => Sign::Contrast,
        },
        _ if is_name(cell) && !recurs => Sign::Name,
        _ if class.is_value() && column.holds_values() => {
            let year = at > 0 && is_year(cell) && !column.any(|below, _| is_year(below));
            // A column of keys may mix `5550100` and `555-0100`.
            let numeric = |class| at == 0 && matches!(class, Class::Number | Class::Figures);
            let alike = column.any(|_, below| below == class || numeric(below) && numeric(class));
            let whole =
                at > 0 && !cell.contains('.') && column.mostly(|below, _| below.contains('.'));
            if alike && !year && !whole { Sign::Alike } else { Sign::Odd }
        }
        Class::Serial if column.mostly(|below, _| stem(below) == stem(cell)) => Sign::Alike,
        Class::Capitals if column.mostly(|below, of| of == class && below.len() == cell.len()) => {
            if cell.len() > 1 {
                Sign::Echo
            } else {
                Sign::None
            }
        }
        _ if recurs || class.is_value() && column.any(|_, below| below == class) => Sign::Echo,
        _ => Sign::None,
    }
}
