//! Gathers a sheet's cells into the rows of a table, wherever on the sheet that starts.

use anyhow::{Result, anyhow, ensure};
use gpir_shared::layout::MAX_COLUMNS;

use crate::import::comments::{Comments, Remark};
use crate::import::grid::{Fields, Grid, Row, SAMPLE_ROWS, Sample};
use crate::import::report::Spot;
use crate::import::{Importer, ReadOptions};

pub(super) struct Cells<'c, 'a> {
    importer: &'c mut Importer<'a>,
    options: &'c ReadOptions,
    /// The first rows, each with its number, until they have shown what the table is like.
    held: Vec<(u64, Vec<String>)>,
    grid: Option<Grid>,
    /// How many empty columns stand before the table, and how many columns it has.
    indent: usize,
    width: usize,
}

impl<'c, 'a> Cells<'c, 'a> {
    pub(super) fn new(importer: &'c mut Importer<'a>, options: &'c ReadOptions) -> Self {
        Self { importer, options, held: Vec::new(), grid: None, indent: 0, width: 0 }
    }

    /// Puts a cell that is not empty into the row that is being gathered.
    pub(super) fn put(&self, row: &mut Vec<String>, column: usize, text: String) -> Result<()> {
        ensure!(column < MAX_COLUMNS, "a table has at most 4,096 columns");
        // Many cells can share one text.
        self.importer.meter.spend(text.len())?;
        row.resize(row.len().max(column + 1), String::new());
        row[column] = text;
        Ok(())
    }

    /// Takes the row of this number, from 1.
    pub(super) fn take(&mut self, number: u64, cells: &[String]) -> Result<()> {
        self.importer.meter.spend(cells.len())?;
        if cells.iter().all(|cell| cell.trim().is_empty()) {
            return Ok(());
        }
        if self.grid.is_some() {
            return self.row(number, cells);
        }
        self.held.push((number, cells.into()));
        if self.held.len() == SAMPLE_ROWS { self.settle() } else { Ok(()) }
    }

    pub(super) fn warn(&mut self, number: u64, text: &str) {
        self.importer.report.warn(format_args!("{}: {text}", Spot::Row(number)));
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.grid.is_none() {
            ensure!(!self.held.is_empty(), "it is empty");
            self.settle()?;
        }
        self.grid.into_iter().for_each(|grid| grid.finish(self.importer));
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        let held = std::mem::take(&mut self.held);
        // A title may stand further left than the table.
        let wide = held.iter().filter(|(_, cells)| cells.len() - blanks(cells) > 1);
        let least = wide.map(|(_, cells)| blanks(cells)).min();
        self.indent = least.or(held.last().map(|(_, cells)| blanks(cells))).unwrap_or(0);
        self.width = held.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0) - self.indent;

        let mut last = 0;
        let rows = held.iter().map(|&(number, ref cells)| Row {
            at: number as usize,
            fields: self.fields(cells),
            after_blank: number != std::mem::replace(&mut last, number) + 1,
            remark: self.remark(cells),
        });
        let sample =
            Sample::new(rows.collect(), &self.importer.wanted_keys(self.options), self.options);
        let grid =
            Grid::new(self.importer, &sample, self.options, false, |at| Spot::Row(at as u64))?;
        let start = grid.start() as u64;
        self.grid = Some(grid);
        let mut table = held.iter().skip_while(|&&(number, _)| number != start);
        table.try_for_each(|(number, cells)| self.row(*number, cells))
    }

    fn row(&mut self, number: u64, cells: &[String]) -> Result<()> {
        let (spot, fields, remark) = (Spot::Row(number), self.fields(cells), self.remark(cells));
        let taken = match &mut self.grid {
            Some(grid) if blanks(cells) >= self.indent || remark != Remark::No => {
                grid.take(self.importer, spot, &fields, remark)
            }
            _ => Err(anyhow!("a cell stands to the left of the table")),
        };
        taken.or_else(|cause| self.importer.report.bad_row(spot, cause, &cells.join(",")))
    }

    fn fields(&self, cells: &[String]) -> Fields {
        let cells = &cells[self.indent.min(blanks(cells))..];
        let padding = std::iter::repeat_n("", self.width.saturating_sub(cells.len()));
        cells.iter().map(String::as_str).chain(padding).collect()
    }

    /// Unless the operator names a mark, only a lone cell of prose is a comment.
    fn remark(&self, cells: &[String]) -> Remark {
        let filled = &cells[blanks(cells)..];
        match Comments::of("", self.options).remark(&filled[0]) {
            Remark::Prose if filled.len() == 1 && blanks(cells) <= self.indent => Remark::Sure,
            Remark::Sure => Remark::Sure,
            _ => Remark::No,
        }
    }
}

/// How many empty cells a row starts with.
fn blanks(cells: &[String]) -> usize {
    cells.iter().take_while(|cell| cell.is_empty()).count()
}
