use std::path::PathBuf;

use anstream::println;
use catgate_control::init::{MEDIA_FOLDER, Project};
use catgate_control::{Result, time};
use catgate_demo::sample::{self, MASTER, TITLE};

use crate::print::shell_word;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to fill
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// The name of this CDN in tokens
    #[arg(long, value_name = "ID", default_value_t = Project::default().cdn_id)]
    cdn_id: String,
    /// The name of the token issuer
    #[arg(long, value_name = "NAME", default_value_t = Project::default().issuer)]
    issuer: String,
    /// The origin's URL, or a folder; the default folder gets a sample title
    #[arg(long, value_name = "URL", default_value_t = Project::default().origin)]
    origin: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let media = self.folder.join(MEDIA_FOLDER);
        let wants_sample = self.origin == MEDIA_FOLDER && !media.exists();
        let policy = Project { cdn_id: self.cdn_id, issuer: self.issuer, origin: self.origin }
            .create(&self.folder, time::now())?;

        println!("Created {}, and beside it:", policy.display());
        println!("  keys.jwks.json  public keys, for the edge");
        println!("  private/        the signing key, which only you can read and git ignores");
        println!("  edge.jwks.json  the edge's own secrets, guarded in the same way");
        if wants_sample {
            sample::write(&media, TITLE)?;
            println!("  media/          a sample title at {TITLE}");
        }
        println!("\nNext:");
        if self.folder.as_os_str() != "." {
            println!("  cd {}", shell_word(&self.folder.to_string_lossy()));
        }
        println!("  TOKEN=$(catgate token mint --path {TITLE})");
        println!("  catgate check /cat/$TOKEN{TITLE}{MASTER}");
        println!("  catgate sim &");
        println!("  ffplay http://{}/cat/$TOKEN{TITLE}{MASTER}", super::sim::DEFAULT_ADDRESS);
        Ok(())
    }
}
