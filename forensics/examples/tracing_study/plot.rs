//! Detection against footage, as SVG.

pub const SHORTEST: u32 = 30;
pub const LONGEST: u32 = 1200;

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [&str; 5] = ["#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"];
const LEFT: f64 = 130.0;
const PANEL_WIDTH: f64 = 340.0;
const GAP: f64 = 40.0;
const TOP: f64 = 90.0;
const BOTTOM: f64 = 310.0;

/// Each panel has a heading and, for each of `names`, the detection rate at each of `lengths`.
pub fn draw(names: &[&str], lengths: &[u32], panels: &[(&str, Vec<Vec<f64>>)]) -> String {
    let y = |rate: f64| BOTTOM - rate * (BOTTOM - TOP);
    let text = |x: f64, y: f64, anchor: &str, words: &str| {
        format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{words}</text>"#)
    };
    let rule = |path: String| format!(r##"<path d="{path}" stroke="#ddd"/>"##);
    let line = |path: &str, colour: &str| {
        format!(r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="2.5" stroke-linejoin="round"/>"#)
    };
    let bold = |words: &str| format!(r#"<tspan font-weight="bold">{words}</tspan>"#);

    let mut svg = vec![
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 430" font-family="sans-serif" font-size="13" fill="#222">"##.into(),
        r##"<rect width="880" height="430" fill="#fff"/>"##.into(),
        text(440.0, 28.0, "middle", &bold("Leaks in which a guilty playback session is named")),
        text(440.0, 47.0, "middle", "1,000,000 candidates, a false-accusation bound of one in a million, a known start"),
    ];
    let scales = [("Minutes, 2 s", 30), ("Minutes, 6 s", 10), ("Positions", 1)];
    let scale_y = |row: usize| BOTTOM + 20.0 + 19.0 * row as f64;
    svg.extend(scales.iter().enumerate().map(|(row, (name, _))| text(LEFT - 24.0, scale_y(row), "end", name)));
    let rates = [0.0, 0.25, 0.5, 0.75, 1.0];
    svg.extend(rates.map(|rate| text(LEFT - 8.0, y(rate) + 4.0, "end", &format!("{}%", 100.0 * rate))));

    for (index, (heading, curves)) in panels.iter().enumerate() {
        let left = LEFT + index as f64 * (PANEL_WIDTH + GAP);
        let ln_ratio = |length: u32| (f64::from(length) / f64::from(SHORTEST)).ln();
        let x = |length| left + PANEL_WIDTH * ln_ratio(length) / ln_ratio(LONGEST);
        svg.push(text(left + PANEL_WIDTH / 2.0, TOP - 12.0, "middle", &bold(heading)));
        svg.extend(rates.map(|rate| rule(format!("M{left} {}h{PANEL_WIDTH}", y(rate)))));
        for length in [SHORTEST, 60, 150, 300, 600, LONGEST] {
            svg.push(rule(format!("M{:.1} {TOP}V{BOTTOM}", x(length))));
            let labels = scales.iter().map(|(_, positions)| (length / positions).to_string());
            svg.extend(labels.enumerate().map(|(row, label)| text(x(length), scale_y(row), "middle", &label)));
        }
        for (rates, colour) in curves.iter().zip(COLOURS) {
            let points: Vec<_> =
                lengths.iter().zip(rates).map(|(&length, &rate)| format!("{:.1} {:.1}", x(length), y(rate))).collect();
            svg.push(line(&format!("M{}", points.join("L")), colour));
        }
    }
    let mut left = 70.0;
    for (name, colour) in names.iter().zip(COLOURS) {
        svg.extend([line(&format!("M{left} 402h22"), colour), text(left + 28.0, 406.0, "start", name)]);
        left += 56.0 + 6.6 * name.len() as f64;
    }
    svg.join("\n") + "\n</svg>\n"
}
