use anstream::println;
use catgate_control::Result;

/// A name as it is typed or pasted.
pub fn trimmed(text: &str) -> Result<String> {
    Ok(text.trim().into())
}

pub fn print_table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let rows: Vec<_> = [heads.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default();
    let widths: [_; N] = std::array::from_fn(width);
    for row in &rows {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        println!("{}", cells.trim_end());
    }
}
