//! Tells which files are pictures.

/// What a file of each type holds, and how far from its start.
const MARKS: [(usize, &[u8], &str); 7] = [
    (0, b"\x89PNG\r\n\x1a\n", "image/png"),
    (0, b"\xff\xd8\xff", "image/jpeg"),
    (0, b"GIF8", "image/gif"),
    (8, b"WEBP", "image/webp"),
    (4, b"ftypavif", "image/avif"),
    (0, b"BM", "image/bmp"),
    (0, b"\0\0\x01\0", "image/x-icon"),
];

/// The type of picture that a file seems to be. Only decoding it can tell for sure.
pub(crate) fn media_type(name: &str, bytes: &[u8]) -> Option<&'static str> {
    let marked = MARKS.iter().find(|(at, mark, _)| bytes.get(*at..*at + mark.len()) == Some(mark));
    let drawing = name.to_ascii_lowercase().ends_with(".svg").then_some("image/svg+xml");
    marked.map(|&(_, _, media_type)| media_type).or(drawing)
}

#[cfg(test)]
mod tests {
    use super::media_type;

    #[test]
    fn pictures_are_known_by_their_bytes_and_drawings_by_their_name() {
        assert_eq!(media_type("photo.txt", b"RIFF\0\0\0\0WEBPVP8 "), Some("image/webp"));
        assert_eq!(media_type("LOGO.SVG", b"<?xml"), Some("image/svg+xml"));
        assert_eq!(media_type("page.png", b"<html>"), None);
        assert_eq!(media_type("empty.gif", b""), None);
    }
}
