//! One measured figure, and tables of them.

use std::time::Duration;

use serde::Serialize;

/// A row with a target also goes into `target/bench.json`.
#[derive(Clone, Serialize)]
pub struct Row {
    pub name: String,
    pub measured: f64,
    pub target: Option<f64>,
    pub better: Better,
    /// What follows each number, such as `×` or ` ms`.
    #[serde(skip)]
    pub unit: &'static str,
    /// The raw figures behind it.
    #[serde(skip)]
    pub detail: String,
    /// A short label and a time, for the chart.
    #[serde(skip)]
    pub bar: Option<(&'static str, Duration)>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Better {
    Higher,
    Lower,
}

impl Row {
    pub fn new(name: impl Into<String>, measured: f64, unit: &'static str) -> Self {
        Self {
            name: name.into(),
            measured,
            target: None,
            better: Better::Lower,
            unit,
            detail: String::new(),
            bar: None,
        }
    }

    pub fn micros(name: impl Into<String>, time: Duration) -> Self {
        Self::new(name, time.as_secs_f64() * 1e6, " µs")
    }

    /// How many times as long as `baseline` it takes.
    pub fn cost(name: impl Into<String>, time: Duration, baseline: Duration) -> Self {
        Self::new(name, time.div_duration_f64(baseline), "×").detail(format!(
            "{} against {}",
            show(time),
            show(baseline)
        ))
    }

    /// Fastly allows a request 50 ms of processor time.
    pub fn against_cpu_limit(name: &str, time: Duration) -> Self {
        Self::new(name, time.as_secs_f64() * 1e3, " ms").at_most(50.0)
    }

    pub fn memory(self, bytes: usize) -> Self {
        self.detail(format!("{:.1} MB of memory", bytes as f64 / 1e6))
    }

    pub fn at_least(self, target: f64) -> Self {
        Self { target: Some(target), better: Better::Higher, ..self }
    }

    pub fn at_most(self, target: f64) -> Self {
        Self { target: Some(target), better: Better::Lower, ..self }
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: detail.into(), ..self }
    }

    pub fn charted(self, label: &'static str, time: Duration) -> Self {
        Self { bar: Some((label, time)), ..self }
    }

    pub fn is_met(&self) -> bool {
        self.target.is_none_or(|target| match self.better {
            Better::Higher => self.measured >= target,
            Better::Lower => self.measured <= target,
        })
    }

    fn cells(&self) -> [String; 4] {
        let sign = if self.better == Better::Higher { "≥" } else { "≤" };
        let missed = if self.is_met() { "" } else { ", **missed**" };
        let target = self.target.map(|target| format!("{sign} {target}{}{missed}", self.unit));
        let measured = format!("{}{}", rounded(self.measured), self.unit);
        [self.name.clone(), measured, target.unwrap_or_default(), self.detail.clone()]
    }
}

/// Markdown, padded so that it also reads well in a terminal. Empty columns are left out.
pub fn table(rows: &[Row]) -> String {
    let heads = ["What", "Measured", "Target", "Detail"].map(String::from);
    let lines: Vec<_> = std::iter::once(heads).chain(rows.iter().map(Row::cells)).collect();
    let columns: Vec<_> = (0..4)
        .filter(|&column| lines[1..].iter().any(|cells| !cells[column].is_empty()))
        .map(|column| (column, lines.iter().map(|cells| cells[column].chars().count()).max().unwrap_or_default()))
        .collect();
    let line = |cell: &dyn Fn(usize, usize) -> String| {
        columns.iter().map(|&(column, width)| format!("| {} ", cell(column, width))).collect::<String>() + "|\n"
    };
    let mut text: Vec<_> =
        lines.iter().map(|cells| line(&|column, width| format!("{:width$}", cells[column]))).collect();
    text.insert(1, line(&|_, width| "-".repeat(width)));
    text.concat()
}

/// A time in the unit that suits it.
pub fn show(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ 1.0.. => format!("{} s", rounded(seconds)),
        seconds @ 0.001.. => format!("{} ms", rounded(seconds * 1e3)),
        seconds => format!("{} µs", rounded(seconds * 1e6)),
    }
}

/// About three significant digits.
fn rounded(number: f64) -> String {
    let decimals = usize::from(number < 100.0) + usize::from(number < 10.0);
    format!("{number:.decimals$}")
}
