//! Text with stars in it.

/// The literal pieces between the stars of a pattern.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Glob(pub Vec<String>);

impl Glob {
    pub fn new(pattern: &str) -> Self {
        Self(pattern.split('*').map(String::from).collect())
    }

    pub fn matches(&self, name: &str) -> bool {
        self.walk(name, |_| {}).is_some()
    }

    pub fn matches_ignoring_case(&self, name: &str) -> bool {
        Self(self.0.iter().map(|piece| piece.to_lowercase()).collect()).matches(&name.to_lowercase())
    }

    /// What each star stood for.
    pub fn captures<'n>(&self, name: &'n str) -> Option<Vec<&'n str>> {
        let mut captures = Vec::new();
        self.walk(name, |captured| captures.push(captured)).map(|()| captures)
    }

    fn walk<'n>(&self, name: &'n str, mut capture: impl FnMut(&'n str)) -> Option<()> {
        let [first, middle @ .., last] = self.0.as_slice() else { return (self.0 == [name]).then_some(()) };
        let mut rest = name.strip_prefix(first)?.strip_suffix(last)?;
        // The earliest place for each piece leaves the most room for the next, so nothing backtracks.
        for piece in middle {
            let (captured, after) = rest.split_once(piece)?;
            capture(captured);
            rest = after;
        }
        capture(rest);
        Some(())
    }
}
