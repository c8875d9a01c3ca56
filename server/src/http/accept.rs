//! Reads the headers in which a client lists what it takes.

use axum::http::{HeaderMap, HeaderName};

/// The items of a header that holds a comma-separated list.
pub(crate) fn items(request: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = request.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

/// Whether such a header asks for `wanted` by name. A wildcard does not.
pub(crate) fn names(request: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    items(request, name).any(|item| {
        let mut parts = item.split(';').map(str::trim);
        let refuses = |part: &str| part.strip_prefix("q=").is_some_and(|q| q.parse() == Ok(0f32));
        parts.next().is_some_and(|first| first.eq_ignore_ascii_case(wanted)) && !parts.any(refuses)
    })
}

#[cfg(test)]
mod tests {
    use axum::http::header::ACCEPT_ENCODING;

    use super::*;

    #[test]
    fn only_what_is_named_with_some_weight_is_taken() {
        let takes = |line: &str| {
            let request = HeaderMap::from_iter([(ACCEPT_ENCODING, line.parse().unwrap())]);
            names(&request, ACCEPT_ENCODING, "gzip")
        };
        assert!(["gzip", "br, GZip", "gzip; q=0.5"].into_iter().all(takes));
        assert!(!["", "*", "br", "gzip;q=0", "gzip; v=1; q=0.0"].into_iter().any(takes));
    }
}
