//! The size of each module as it ships, and the memory that it needs.

use catgate_modules::{SPIN, SPIN_WASI3};
use catgate_runtime::Limits;

use super::group::Group;
use crate::base::Result;
use crate::fixture::Fixture;
use crate::row::Row;
use crate::spin::Spin;

pub const GROUP: Group = Group {
    name: "size",
    title: "Module size",
    method: "\
The files that `catgate build` writes, stripped and uncompressed. A megabyte is 1,000,000 bytes. Fastly's is larger by its
SDK, which brings a URL parser and HTTP types of its own. Fastly takes a package of 100 MB. Memory is the least under
which a component serves a 16 MB segment, and includes its stack. The other two modules also leave segments to the host.",
    run,
};

const PAGE_BYTES: usize = 1 << 16;

fn run() -> Result<Vec<Row>> {
    let workers =
        catgate_modules::WORKER.iter().find(|(path, _)| path.ends_with(".wasm")).ok_or("the Worker has no module")?;
    let modules = [
        ("Fastly", catgate_modules::FASTLY),
        ("Spin WASI 0.2", SPIN),
        ("Spin WASI 0.3", SPIN_WASI3),
        ("Workers", workers.1),
    ];
    let row = |(host, wasm): (&str, &[u8])| {
        Row::new(format!("{host} module"), wasm.len() as f64 / 1e6, " MB")
            .at_most(1.6)
            .detail(format!("{} bytes", wasm.len()))
    };
    let memory = [least_memory("WASI 0.2", SPIN)?, least_memory("WASI 0.3", SPIN_WASI3)?];
    Ok(modules.map(row).into_iter().chain(memory).collect())
}

fn least_memory(name: &str, wasm: &[u8]) -> Result<Row> {
    let fixture = Fixture::new()?;
    let token = fixture.token(&fixture.es256)?;
    let too_few = (1..=512).collect::<Vec<_>>().partition_point(|pages| {
        let limits = Limits { memory_bytes: pages * PAGE_BYTES, ..Limits::default() };
        Spin::new(wasm, &fixture, limits, 16_000_000).and_then(|spin| spin.time(&token)).is_err()
    });
    let bytes = (too_few + 1) * PAGE_BYTES;
    Ok(Row::new(format!("Spin {name}, memory for a request"), bytes as f64 / 1e6, " MB").at_most(8.0))
}
