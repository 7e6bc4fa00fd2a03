//! Rewriting the generated parts of docs/performance.md.

use catgate_control::files::{self, Access};
use catgate_control::input;

use crate::base::{Result, workspace};
use crate::chart;
use crate::groups::group::Group;
use crate::row::{self, Row};

/// A group that the page does not have yet goes before this.
const LAST: &str = "<!-- further groups -->";
const END: &str = "<!-- end -->\n";

pub fn update(group: &Group, rows: &[Row]) -> Result<()> {
    let path = workspace().join("docs/performance.md");
    let mut page = input::read_text(&path)?;
    let start = format!("<!-- make bench DOCS=1 ONLY={} -->\n", group.name);
    let section = format!(
        "{start}## {}\n\n{}\n\n{}\nMeasured on {}.\n{END}",
        group.title,
        group.method,
        row::table(rows),
        machine()
    );
    match page.find(&start).and_then(|from| Some(from..from + page[from..].find(END)? + END.len())) {
        Some(old) => page.replace_range(old, &section),
        None => page.insert_str(page.find(LAST).ok_or(format!("the page lacks `{LAST}`"))?, &(section + "\n")),
    }
    files::replace(&path, page, Access::Public)?;

    let bars: Vec<_> = rows.iter().filter_map(|row| row.bar).collect();
    if !bars.is_empty() {
        files::replace(
            &workspace().join(format!("docs/performance-{}.svg", group.name)),
            chart::svg(&bars),
            Access::Public,
        )?;
    }
    Ok(())
}

fn machine() -> String {
    let cpuinfo = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{cores} cores of {}", model.map_or(std::env::consts::ARCH, |(_, model)| model.trim()))
}
