use anstream::print;
use clap_complete::Shell;

#[derive(clap::Args)]
#[command(after_help = "For bash, add this to ~/.bashrc: source <(catgate completions bash)")]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

impl Args {
    pub fn run(self, mut command: clap::Command) {
        // Not straight to standard output, where the generator would panic at a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "catgate", &mut script);
        print!("{}", String::from_utf8_lossy(&script));
    }
}
