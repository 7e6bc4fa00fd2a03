//! Naming the kind of player behind a User-Agent.

/// Devices come before the browsers that they also claim to be.
const FAMILIES: [(&str, &str); 17] = [
    ("AppleCoreMedia", "Apple AVPlayer"),
    ("ExoPlayer", "ExoPlayer"),
    ("AndroidXMedia3", "ExoPlayer"),
    ("Roku", "Roku"),
    ("Tizen", "Samsung TV"),
    ("Web0S", "LG TV"),
    ("CrKey", "Chromecast"),
    ("HbbTV", "HbbTV"),
    ("PlayStation", "PlayStation"),
    ("Xbox", "Xbox"),
    ("Lavf", "ffmpeg"),
    ("Edg/", "Edge"),
    ("Firefox/", "Firefox"),
    ("CriOS/", "Chrome on iOS"),
    ("Chrome/", "Chrome"),
    ("Safari/", "Safari"),
    ("Dalvik", "Android app"),
];
const LONGEST_NAME: usize = 24;

/// A known family, or else the first product's name without its version.
pub(super) fn family(user_agent: &str) -> String {
    if let Some((_, name)) = FAMILIES.iter().find(|(marker, _)| user_agent.contains(marker)) {
        return (*name).into();
    }
    // A control character ends it too, and so does the backslash with which a CSV export spells one.
    let mut words = user_agent.split(|character: char| " /\\".contains(character) || character.is_control());
    let product = words.find(|word| !word.is_empty());
    product.unwrap_or("(no User-Agent)").chars().take(LONGEST_NAME).collect()
}
