//! What an operator sets of the lookup page. It reaches the page in the head of its HTML.

use quick_xml::escape::escape;

const PLAIN_TITLE: &str = "<title>Private lookup</title>";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Lookup page")]
#[group(skip)]
pub(crate) struct Site {
    /// The page's heading, in place of the database's name
    #[arg(long, value_name = "TEXT", value_parser = text)]
    title: Option<String>,
    /// Plain text to show under the heading
    #[arg(long, value_name = "TEXT", value_parser = text)]
    description: Option<String>,
    /// Have the page send its lookups without cookies. A login in front of the server needs them
    #[arg(long)]
    no_cookies: bool,
}

fn text(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned()).filter(|text| !text.is_empty()).ok_or("it is empty")
}

impl Site {
    /// The lookup page's HTML with these settings.
    pub(super) fn apply(&self, html: &str) -> String {
        let mut head = match &self.title {
            Some(title) => format!("<title>{}</title>", escape(title)),
            None => PLAIN_TITLE.into(),
        };
        for (name, content) in [
            ("application-name", self.title.as_deref()),
            ("description", self.description.as_deref()),
            ("gpir-cookies", self.no_cookies.then_some("off")),
        ] {
            head.extend(
                content.map(|text| format!(r#"<meta name="{name}" content="{}" />"#, escape(text))),
            );
        }
        html.replacen(PLAIN_TITLE, &head, 1)
    }
}
