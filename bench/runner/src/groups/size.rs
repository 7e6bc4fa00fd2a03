//! The size of each module as it ships.

use super::group::Group;
use crate::base::Result;
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "size",
    title: "Module size",
    method: "\
The files that `catgate build` writes, stripped and uncompressed. A megabyte is 1,000,000 bytes. Fastly's is larger by its
SDK, which brings a URL parser and HTTP types of its own. Fastly takes a package of 100 MB.",
    run,
};

fn run() -> Result<Vec<Row>> {
    let workers =
        catgate_modules::WORKER.iter().find(|(path, _)| path.ends_with(".wasm")).ok_or("the Worker has no module")?;
    let modules = [("Fastly", catgate_modules::FASTLY), ("Spin", catgate_modules::SPIN), ("Workers", workers.1)];
    let row = |(host, wasm): (&str, &[u8])| {
        Row::new(format!("{host} module"), wasm.len() as f64 / 1e6, " MB")
            .at_most(1.6)
            .detail(format!("{} bytes", wasm.len()))
    };
    Ok(modules.map(row).into())
}
