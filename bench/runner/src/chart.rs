//! A bar chart of times, as SVG.

use std::time::Duration;

use crate::row::show;

const LABELS: f64 = 310.0;
const LONGEST_BAR: f64 = 380.0;
const WIDTH: f64 = LABELS + LONGEST_BAR + 80.0;
const LINE: usize = 28;

/// The first bar is the baseline, and is grey. Labels are plain words.
pub fn svg(bars: &[(&str, Duration)]) -> String {
    let longest = bars.iter().map(|&(_, time)| time).max().unwrap_or_default();
    let height = bars.len() * LINE + 20;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" font-family="sans-serif" font-size="14" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>
"##
    );
    for (index, &(label, time)) in bars.iter().enumerate() {
        let (top, length) = (14 + index * LINE, time.div_duration_f64(longest) * LONGEST_BAR);
        let (baseline, colour) = (top + 15, if index == 0 { "#999" } else { "#1f6fb2" });
        svg += &format!(
            r#"<text x="{}" y="{baseline}" text-anchor="end">{label}</text>
<rect x="{LABELS}" y="{top}" width="{length:.1}" height="20" fill="{colour}"/>
<text x="{:.1}" y="{baseline}">{}</text>
"#,
            LABELS - 10.0,
            LABELS + length + 8.0,
            show(time)
        );
    }
    svg + "</svg>\n"
}
