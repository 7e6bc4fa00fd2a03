//! Files as people bring them are read to the same result, or refused with the cause.

mod databases;
mod lists;
mod logs;
mod rights;

use fastrand::Rng;

/// A table as one of the many programs that write CSV would save it.
fn spreadsheet(random: &mut Rng, rows: &[Vec<String>]) -> Vec<u8> {
    let delimiter = [b',', b';', b'\t'][random.usize(..3)];
    let quotes = if random.bool() { csv::QuoteStyle::Always } else { csv::QuoteStyle::Necessary };
    let mut order: Vec<_> = (0..rows[0].len()).collect();
    random.shuffle(&mut order);
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).quote_style(quotes).from_writer(Vec::new());
    for row in rows {
        writer.write_record(order.iter().map(|&column| &row[column])).unwrap();
    }
    let above = ["", "Export of today\n\n", &format!("sep={}\n", char::from(delimiter))][random.usize(..3)].to_owned();
    let text = above + std::str::from_utf8(&writer.into_inner().unwrap()).unwrap();
    saved(random, &text)
}

/// Text with any line ending, in any encoding.
fn saved(random: &mut Rng, text: &str) -> Vec<u8> {
    let text = text.replace('\n', ["\n", "\r\n"][random.usize(..2)]);
    match random.u8(..3) {
        0 => text.into(),
        1 => format!("\u{feff}{text}").into(),
        _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    }
}
