//! A key of several columns. It is typed, and stored, as a line of CSV: `NO,0150`.

/// Joins parts with commas, and quotes those that [`split`] would otherwise cut.
pub(super) fn join(parts: impl Iterator<Item = String>) -> String {
    let field = |part: String| match part.contains([',', '"', '\t']) {
        true => format!("\"{}\"", part.replace('"', "\"\"")),
        false => part,
    };
    parts.map(field).collect::<Vec<_>>().join(",")
}

/// The parts of a typed key. Between tabs they are taken as they stand, which needs no quotes.
pub fn split(typed: &str, count: usize) -> Vec<String> {
    let fields = fields(typed);
    let tabbed: Vec<_> = typed.split('\t').map(String::from).collect();
    let quoted = fields.len() == count && join(fields.iter().cloned()) == typed;
    if tabbed.len() == count && !quoted { tabbed } else { fields }
}

fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let (mut in_quotes, mut just_closed) = (false, false);
    for c in line.chars() {
        let was_closed = std::mem::replace(&mut just_closed, c == '"' && in_quotes);
        match c {
            '"' if in_quotes || was_closed || field.trim().is_empty() => {
                field.extend(was_closed.then_some(c));
                in_quotes = !in_quotes;
            }
            ',' if !in_quotes => fields.push(std::mem::take(&mut field)),
            _ => field.push(c),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_come_back_from_their_line() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let count = rng.usize(2..5);
            let part = |_| (0..3).filter_map(|_| rng.choice(["", "a", ",", "\"", "\t"])).collect();
            let parts: Vec<String> = (0..count).map(part).collect();
            assert_eq!(split(&join(parts.iter().cloned()), count), parts);
        }
        assert_eq!(split("Bolt, Inc.\t5\" disk", 2), ["Bolt, Inc.", "5\" disk"]);
    }
}
