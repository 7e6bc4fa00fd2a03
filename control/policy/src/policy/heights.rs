//! Patterns in `heights` that are meant for sound, and that let video with the sound muxed into it past every cap.

use catgate_core::config::Route;
use catgate_core::pattern::NamePattern;
use catgate_core::text::quoted;

/// How a packager that lists a file's tracks in its name writes them.
struct Naming {
    /// Patterns hold one of these to name a sound track.
    sound: &'static [&'static str],
    /// A video track that nobody is likely to have listed.
    video: &'static str,
    any_video: &'static str,
}

const NAMINGS: [Naming; 2] = [
    // Unified Origin: `film-audio_eng=64000-video_eng=400000-7.ts`.
    Naming { sound: &["-audio", "*audio", "audio=", "audio*="], video: "-video=9999999", any_video: "*-video*" },
    // nginx-vod-module: `seg-7-v1-a1.ts`.
    Naming { sound: &["-a*", "-a1", "-a2"], video: "-v9", any_video: "*-v*" },
];

pub(super) fn warnings(route: &Route) -> impl Iterator<Item = String> {
    let has_height = |name: &String| {
        route.heights.iter().any(|(pattern, height)| *height > 0 && pattern.matches_ignoring_case(name))
    };
    let soundtracks = route.heights.iter().filter(|(pattern, height)| *height == 0 && !pattern.is_folder());
    soundtracks.filter_map(move |(pattern, _)| {
        let (name, naming) = NAMINGS.iter().find_map(|naming| {
            Some((muxed_names(pattern, naming).into_iter().find(|name| !has_height(name))?, naming))
        })?;
        Some(format!(
            "on route `{}`, the height 0 of `{written}` also fits video with sound, such as {}, which then passes \
             any cap. Write the pattern as `{written} {{except {}}}`",
            route.path.as_str(),
            quoted(&name),
            naming.any_video,
            written = pattern.as_str(),
        ))
    })
}

/// Names that fit the pattern, with a video track in the place of one of its stars.
fn muxed_names(pattern: &NamePattern, naming: &Naming) -> Vec<String> {
    let main = pattern.main();
    let file = main.rfind('/').map_or(0, |slash| slash + 1);
    if !naming.sound.iter().any(|sound| main[file..].to_lowercase().contains(sound)) {
        return Vec::new();
    }
    let stars = main.rmatch_indices('*').map(|(star, _)| star).filter(|&star| star >= file);
    let names = stars.map(|star| format!("{}{}{}", &main[..=star], naming.video, &main[star + 1..]).replace('*', "x"));
    names.filter(|name| pattern.matches_ignoring_case(name)).collect()
}
