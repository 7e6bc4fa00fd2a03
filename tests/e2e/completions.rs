//! Scripts that complete the command in a shell.

use catgate_tests::project::Project;

#[test]
fn each_shell_gets_the_commands_and_their_flags() {
    let project = Project::empty();
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = project.run(&["completions", shell]).ok();
        assert!(["catgate", "revoke", "cdn-id"].iter().all(|word| script.contains(word)), "{shell}");
    }
    assert!(project.run(&["completions", "cmd"]).error().contains("bash"));
}
