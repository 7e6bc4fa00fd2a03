//! As much of Markdown as the manual uses.

pub struct Block {
    pub language: String,
    pub text: String,
}

/// A page's lines outside its fenced blocks, and those blocks.
pub fn split(page: &str) -> (Vec<&str>, Vec<Block>) {
    let (mut prose, mut blocks) = (Vec::new(), Vec::new());
    let mut lines = page.lines();
    while let Some(line) = lines.next() {
        match line.strip_prefix("```") {
            Some(language) => {
                let body: Vec<_> = lines.by_ref().take_while(|line| *line != "```").collect();
                blocks.push(Block { language: language.into(), text: body.join("\n") });
            }
            None => prose.push(line),
        }
    }
    (prose, blocks)
}

/// The target of each link and image, outside code.
pub fn targets(page: &str) -> Vec<String> {
    let text: String = split(page).0.join("\n").split('`').step_by(2).collect();
    text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap().into()).collect()
}

/// The anchor that GitHub gives each heading.
pub fn anchors(page: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)).collect()
    };
    split(page).0.into_iter().filter(|line| line.starts_with('#')).map(anchor).collect()
}
