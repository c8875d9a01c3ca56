//! What a cell looks like, which is how a header is told from a row.

/// Words that name a column more often than they fill a cell.
const NAMES: &str = "account address amount barcode category city class code column comment \
    comments company count country created currency customer date definition description domain \
    ean email entry field file first hash host hostname id identifier index ip isbn item key \
    keyword label last link login mac message name note notes number order path phone postcode \
    price product qty quantity rank ref reference region score serial size sku source state status \
    symbol tag tel term text ticker time timestamp title token total type uid uri url user \
    username uuid value version wallet word year zip";
/// What people write in a cell that has no value.
const BLANKS: [&str; 9] = ["", "-", "?", "n/a", "na", "nan", "null", "none", "unknown"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Blank,
    Word,
    /// `NOR`
    Capitals,
    /// `user12`
    Serial,
    /// `-1,200.50`
    Number,
    /// `2024-03-01`, `555-0100`, `12:30`
    Figures,
    /// `SW1A 1AA`, `0xdeadbeef`
    Code,
    /// By its name or its IP address.
    Host,
    /// Of a mailbox or on the web.
    Address,
    Truth,
}

impl Class {
    pub(super) fn of(cell: &str) -> Self {
        let cell = cell.trim();
        let is = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
        let (digit, letter) = (cell.contains(char::is_numeric), cell.contains(char::is_alphabetic));
        let (lower, spaced) = (cell.contains(char::is_lowercase), cell.contains(' '));
        let hex = cell.strip_prefix("0x").unwrap_or(cell);
        let hex = hex.len() >= 8 && hex.chars().all(|c| c.is_ascii_hexdigit() || ":-".contains(c));
        if is(&BLANKS) {
            Self::Blank
        } else if is(&["true", "false"]) {
            Self::Truth
        } else if is_network(cell) {
            Self::Host
        } else if digit && (!letter || cell.parse::<f64>().is_ok()) {
            let inner = cell.trim_start_matches(['-', '+']).contains(['-', '/', ':', ' ']);
            if inner && !letter { Self::Figures } else { Self::Number }
        } else if !spaced && (cell.contains("://") || cell.split('@').skip(1).any(is_host)) {
            Self::Address
        } else if is_host(cell) {
            Self::Host
        } else if digit && (hex || !lower) {
            Self::Code
        } else if digit && !spaced {
            Self::Serial
        } else if cell.len() <= 5 && cell.bytes().all(|byte| byte.is_ascii_uppercase()) {
            Self::Capitals
        } else {
            Self::Word
        }
    }

    /// Whether a column's name is seldom written so.
    pub(super) fn is_value(self) -> bool {
        !matches!(self, Self::Blank | Self::Word | Self::Capitals | Self::Serial)
    }
}

fn is_network(text: &str) -> bool {
    text.split('/').next().is_some_and(|address| address.parse::<std::net::IpAddr>().is_ok())
}

fn is_host(text: &str) -> bool {
    let plain = text.chars().all(|c| c.is_alphanumeric() || ".-_*".contains(c));
    text.rsplit_once('.').is_some_and(|(name, top)| {
        plain && !name.is_empty() && top.len() > 1 && top.starts_with(char::is_alphabetic)
    })
}

/// Whether a cell is made of the usual names of columns.
pub(super) fn is_name(cell: &str) -> bool {
    let known = |word: &str| NAMES.split(' ').any(|name| name.eq_ignore_ascii_case(word));
    let plural = |word: &str| word.strip_suffix('s').is_some_and(known);
    let mut words = cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    match cell.contains('_') && Class::of(cell) == Class::Word {
        true => words.any(known),
        false => words.clone().next().is_some() && words.all(|word| known(word) || plural(word)),
    }
}

/// The cells of one column, in the first rows.
pub(super) struct Column<'a> {
    /// Those that are not blank.
    pub(super) cells: Vec<(&'a str, Class)>,
}

impl<'a> Column<'a> {
    pub(super) fn new(cells: impl Iterator<Item = &'a str>) -> Self {
        let classed = cells.map(|cell| (cell.trim(), Class::of(cell)));
        Self { cells: classed.filter(|&(_, class)| class != Class::Blank).collect() }
    }

    /// Whether nine cells in ten pass a test.
    pub(super) fn mostly(&self, test: impl Fn(&str, Class) -> bool) -> bool {
        let passed = self.cells.iter().filter(|&&(cell, class)| test(cell, class)).count();
        passed > 0 && 10 * passed >= 9 * self.cells.len()
    }

    pub(super) fn holds_values(&self) -> bool {
        self.mostly(|_, class| class.is_value())
    }

    pub(super) fn any(&self, test: impl Fn(&str, Class) -> bool) -> bool {
        self.cells.iter().any(|&(cell, class)| test(cell, class))
    }
}
