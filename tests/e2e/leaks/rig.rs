//! Small films that never repeat, and what a viewer and a pirate make of them.

use std::path::PathBuf;
use std::process::Command;

use catgate_tests::edge::Edge;
use catgate_tests::origin::{Asked, response};
use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::Value;

pub const LEAKER: &str = "session-77";
/// A logo, after a crop and a mirror.
pub const DISGUISE: &str = "crop=iw*0.85:ih*0.85,hflip,scale=288:162,drawbox=x=10:y=8:w=48:h=22:c=white:t=fill";

/// An ffmpeg command whose first input is 320x180, at 10 frames a second. Two views wander over a wall of rectangles and
/// are blended, since with one alone a later frame would be an earlier one, moved.
pub fn camera(project: &Project, seed: u64) -> Command {
    let (width, height, mut random) = (900, 600, fastrand::Rng::with_seed(seed));
    let mut wall = vec![128; width * height];
    for side in (0..3000).map(|index| if index < 300 { 120 } else { 24 }) {
        let (left, top, level) = (random.usize(..width), random.usize(..height), random.u8(..));
        let right = width.min(left + random.usize(4..side));
        (top..height.min(top + random.usize(4..side))).for_each(|y| wall[y * width..][left..right].fill(level));
    }
    project.write(&format!("wall{seed}.pgm"), [format!("P5 {width} {height} 255\n").into_bytes(), wall].concat());
    let one = format!("crop=320:180:x='290+280*sin(t/9+{seed})':y='210+200*cos(t/9+{seed})'");
    let other = format!("crop=320:180:x='290+280*sin(2*{seed}-t/5.3)':y='210+200*cos(2*{seed}-t/6.1)',vflip");
    let graph = format!(
        "movie=wall{seed}.pgm,loop=-1:1,settb=1/10,setpts=N,fps=10,split[a][b];[a]{one}[c];[b]{other}[d];\
         [c][d]blend=all_mode=average,format=yuv420p"
    );
    let mut command = tools::ffmpeg();
    command.current_dir(project.path("")).args(["-f", "lavfi", "-i", &graph]);
    command
}

#[track_caller]
pub fn finish(command: &mut Command, options: &str) {
    let run = command.args(options.split(' ')).output().unwrap();
    assert!(run.status.success(), "{options}: {}", String::from_utf8_lossy(&run.stderr));
}

#[track_caller]
pub fn ffmpeg(project: &Project, words: &str) {
    finish(tools::ffmpeg().current_dir(project.path("")).arg("-y"), words);
}

#[track_caller]
pub fn run(project: &Project, words: &str) -> catgate_tests::project::Run {
    project.run(&words.split(' ').collect::<Vec<_>>())
}

/// Makes `NAME.mp4`, prepares it as `/vod/NAME/` in segments of half a second, and returns the route.
pub fn prepare(project: &Project, name: &str, seed: u64, seconds: u32, flags: &str) -> String {
    finish(&mut camera(project, seed), &format!("-t {seconds} -c:v libx264 -preset ultrafast -qp 0 {name}.mp4"));
    run(project, format!("watermark prepare {name}.mp4 media/vod/{name} --segment-seconds 0.5 {flags}").trim_end()).ok()
}

pub fn token(project: &Project, session: &str, folder: &str) -> String {
    project.token_with(|token| {
        (token.sub, token.paths) = (Some(session.into()), vec![folder.into()]);
        token.exp = token.exp.map(|exp| exp + 3000);
    })
}

/// The leaker plays `/vod/film/` through the edge, and passes on `leak.mp4`. `sessions` lists them among others.
pub fn leak(project: &Project, options: &str) {
    let edge = Edge::watching(project);
    let url = edge.url(&token(project, LEAKER, "/vod/film/"), "/vod/film/master.m3u8");
    ffmpeg(project, &format!("-i {url} {options} -c:v libx264 -preset veryfast -crf 23 leak.mp4"));
    project
        .write("sessions", (0..100).map(|number| format!("session-{number},account-{number}\n")).collect::<String>());
}

pub fn accused(report: &Value) -> Vec<&str> {
    report["accused"].as_array().unwrap().iter().map(|finding| finding["session"].as_str().unwrap()).collect()
}

/// A web server's answer from a folder.
pub fn serve(folder: PathBuf) -> impl Fn(&Asked) -> Vec<u8> + Send + Sync {
    move |asked| {
        let Ok(file) = std::fs::read(folder.join(&asked.target.split('?').next().unwrap()[1..])) else {
            return response(404, &[], "");
        };
        let Some(range) = asked.headers.text("range") else { return response(200, &[], file) };
        let (first, last) = range.trim_start_matches("bytes=").split_once('-').unwrap();
        let (first, last) = (first.parse().unwrap(), last.parse().unwrap_or(file.len() - 1));
        response(206, &[("content-range", &format!("bytes {first}-{last}/{}", file.len()))], &file[first..=last])
    }
}
