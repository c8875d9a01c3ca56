//! Figures beside their targets.

use std::process::ExitCode;

#[derive(Default)]
pub(crate) struct Scorecard {
    rows: Vec<String>,
    missed: bool,
}

impl Scorecard {
    pub(crate) fn at_least(&mut self, measure: &str, figure: f64, target: f64) {
        self.add(measure, figure, &format!("≥ {target}"), figure >= target);
    }

    pub(crate) fn at_most(&mut self, measure: &str, figure: f64, target: f64) {
        self.add(measure, figure, &format!("≤ {target}"), figure <= target);
    }

    /// Heads the rows that follow.
    pub(crate) fn about(&mut self, subject: &str) {
        self.rows.push(format!("| **{subject}** | | | |"));
    }

    fn add(&mut self, measure: &str, figure: f64, target: &str, met: bool) {
        let verdict = if met { "met" } else { "MISSED" };
        self.rows.push(format!("| {measure} | {figure:.2} | {target} | {verdict} |"));
        self.missed |= !met;
    }

    pub(crate) fn print(&self) -> ExitCode {
        println!("\n| measure | figure | target | |\n| --- | --- | --- | --- |");
        println!("{}", self.rows.join("\n"));
        ExitCode::from(u8::from(self.missed))
    }
}
