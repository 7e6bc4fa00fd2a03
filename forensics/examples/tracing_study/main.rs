//! Prints the tables of `docs/tracing.md`, and writes its plot to the file that is named.

mod plot;

use catgate_control::progress::Progress;
use catgate_core::config::Bias::{self, ThreeLevel, Uniform};
use catgate_forensics::trace::coalition::Coalition;
use catgate_forensics::trace::coalition::Strategy::{Interleaving, Majority, Minority};
use catgate_forensics::trace::decoder::Decoder;
use catgate_forensics::trace::search::{ACCUSE_AT, LEAD_AT};
use catgate_forensics::trace::simulate::{Rule, Simulation};

/// Candidates and bound, for the four figures in a cell.
const SETTINGS: [(f64, f64); 4] = [(1e4, LEAD_AT), (1e6, LEAD_AT), (1e4, ACCUSE_AT), (1e6, ACCUSE_AT)];

struct Case {
    name: String,
    coalition: Box<dyn Fn(Bias) -> Coalition>,
    erasures: f64,
    starts: f64,
}

impl Case {
    fn new(name: &str, coalition: Coalition) -> Self {
        Self { name: name.into(), coalition: Box::new(move |_| coalition), erasures: 0.0, starts: 1.0 }
    }

    fn simulation(&self, bias: Bias) -> Simulation {
        let coalition = (self.coalition)(bias);
        // Short leaks are cheap, and one position is a large share of them.
        let leaks = if coalition.members == 1 { 50_000 } else { 5000 };
        Simulation { bias, coalition, erasures: self.erasures, leaks }
    }

    fn rules(&self, decoders: &'static [Decoder]) -> [Rule; 4] {
        SETTINGS.map(|(candidates, budget)| Rule::new(decoders, candidates * self.starts, budget))
    }
}

fn cases() -> Vec<Case> {
    let alone = |name: &str, errors| Case::new(&format!("1 leaker, {name}"), Coalition::alone(errors));
    let mut cases = vec![
        alone("clean", 0.0),
        alone("5% errors", 0.05),
        alone("10% errors", 0.1),
        Case { erasures: 0.1, ..alone("10% unread", 0.0) },
        Case { erasures: 0.1, ..alone("5% errors, 10% unread", 0.05) },
        Case { starts: 3600.0, ..alone("clean, 3,600 starts", 0.0) },
        Case { starts: 3600.0, ..alone("5% errors, 3,600 starts", 0.05) },
        Case::new("2 colluders", Coalition::of(2, Interleaving)),
    ];
    for members in [3, 5] {
        let group = |name: &str, strategy| Case::new(&format!("{members}, {name}"), Coalition::of(members, strategy));
        let coalition = Box::new(move |bias| Coalition::least_informative(members, bias));
        cases.extend([group("taking turns", Interleaving), group("majority", Majority), group("minority", Minority)]);
        cases.push(Case { coalition, ..group("least informative", Minority) });
    }
    cases
}

fn main() -> std::io::Result<()> {
    let plot = std::env::args_os().nth(1).ok_or_else(|| std::io::Error::other("name a file for the plot"))?;
    let cases = cases();
    let task = Progress::Shown.task("Simulating", Some(cases.len() as u64));
    let mut footage =
        heading("Uniform: positions | Minutes at 2 s | at 6 s | Three-level: positions | Minutes at 2 s | at 6 s");
    let mut by_decoder = heading("Uniform, count | Uniform, mixture | Three-level, mixture");
    let mut at_sixty = heading("10⁴, 1% | 10⁶, 1% | 10⁴, 10⁻⁶ | 10⁶, 10⁻⁶");
    for case in &cases {
        let both = case.rules(Decoder::for_bias(Uniform));
        let rules = [case.rules(&[Decoder::Count]), case.rules(&[Decoder::Mixture]), both].concat();
        let uniform = case.simulation(Uniform).positions_needed(&rules);
        let biased = case.simulation(ThreeLevel).positions_needed(&case.rules(Decoder::for_bias(ThreeLevel)));
        footage += &row(case, [uniform[11], biased[3]].map(with_minutes));
        by_decoder += &row(case, [&uniform[..4], &uniform[4..8], &biased].map(cell));
        if (case.coalition)(Uniform).members <= 2 {
            let rates = case.simulation(Uniform).detection(&[60], &both);
            at_sixty += &row(case, rates.iter().map(|rate| format!("{:.1}%", (1000.0 * rate[0]).floor() / 10.0)));
        }
        task.advance(1);
    }
    drop(task);
    println!("{footage}\n{at_sixty}\n{by_decoder}");

    let shown = ["1 leaker, clean", "1 leaker, 5% errors", "2 colluders", "3, taking turns", "3, minority"];
    let lengths: Vec<_> = std::iter::successors(Some(plot::SHORTEST), |length| Some(length + 1 + length / 24))
        .take_while(|&length| length < plot::LONGEST)
        .chain([plot::LONGEST])
        .collect();
    let panels = [("Uniform (the default)", Uniform), ("Three-level bias", ThreeLevel)].map(|(heading, bias)| {
        let curves = cases.iter().filter(|case| shown.contains(&case.name.as_str())).map(|case| {
            let simulation = Simulation { leaks: 5000, ..case.simulation(bias) };
            simulation.detection(&lengths, &case.rules(Decoder::for_bias(bias))[3..]).concat()
        });
        (heading, curves.collect())
    });
    std::fs::write(plot, plot::draw(&shown, &lengths, &panels))
}

fn heading(columns: &str) -> String {
    format!("| Leak | {columns} |\n|---|{}\n", "--:|".repeat(columns.split('|').count()))
}

fn row(case: &Case, cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} | {} |\n", case.name, cells.into_iter().collect::<Vec<_>>().join(" | "))
}

fn with_minutes(needed: Option<u32>) -> String {
    needed.map_or("– | – | –".into(), |positions| {
        format!("{positions} | {:.1} | {:.1}", f64::from(positions) / 30.0, f64::from(positions) / 10.0)
    })
}

fn cell(needed: &[Option<u32>]) -> String {
    if needed.iter().all(Option::is_none) {
        return "–".into();
    }
    needed
        .iter()
        .map(|needed| needed.map_or("–".into(), |positions| positions.to_string()))
        .collect::<Vec<_>>()
        .join(" / ")
}
