//! Running the scripts in `tests/players`, which drive Chromium.

use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::Value;

use crate::tools;

/// The right to run a browser. Two at once on a small machine would starve each other's players.
pub struct Browser {
    _turn: MutexGuard<'static, ()>,
}

impl Browser {
    pub fn wait_for_turn() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        tools::installed("players/installed");
        Self { _turn: TURN.lock().unwrap_or_else(PoisonError::into_inner) }
    }

    /// What the script printed.
    #[track_caller]
    pub fn run(&self, script: &str, input: &Value) -> Value {
        let script = tools::workspace().join("tests/players").join(script);
        let output = Command::new("node").arg(script).arg(input.to_string()).output().expect("Node.js is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }
}
