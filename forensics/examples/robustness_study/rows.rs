//! What is done to each leak. None of these strengths was used to tune the mark or the reader.

/// An ffmpeg filter, and the encoder that it calls for. Each takes a picture of any size.
#[derive(Clone, Copy)]
pub struct Edit {
    pub name: &'static str,
    pub filter: &'static str,
    pub encoder: Option<&'static str>,
}

pub const USUAL_ENCODER: &str = "-c:v libx264 -preset veryfast -crf 28";

const fn edit(name: &'static str, filter: &'static str) -> Edit {
    Edit { name, filter, encoder: None }
}

const PLAIN: Edit = edit("270p", "scale=480:270");
const SMALL: Edit =
    Edit { encoder: Some("-c:v libx264 -preset veryfast -crf 34"), ..edit("240p at CRF 34", "scale=426:240") };
const H265: Edit = Edit {
    encoder: Some("-c:v libx265 -preset ultrafast -crf 30 -x265-params log-level=error"),
    ..edit("H.265 at CRF 30", "scale=480:270")
};
const HALF_RATE: Edit = edit("half the frame rate", "fps=10,scale=480:270");
const COLOUR: Edit = edit(
    "colour, blur and noise",
    "scale=480:270,eq=gamma=0.8:contrast=1.2:brightness=0.06:saturation=1.4,hue=h=20,gblur=sigma=1.2:planes=1,\
     noise=c0s=10:c0f=t",
);
const LOGO: Edit = edit(
    "logo and ticker",
    "scale=480:270,drawbox=370:12:98:48:red:t=fill,drawtext=text=FREE TV:fontsize=20:fontcolor=white:x=376:y=28,\
     drawbox=0:226:480:34:black@0.8:t=fill,drawtext=text=Every match and every film for nothing all night long:\
     fontsize=22:fontcolor=yellow:y=232:x='480-mod(t*120,1100)'",
);
const BORDERS: Edit = edit("borders", "scale=408:202,pad=480:270:36:34");
const WINDOW: Edit =
    edit("window", "scale=264:148[small];testsrc2=s=480x270:r=20[page];[page][small]overlay=190:24:shortest=1");
const MIRROR: Edit = edit("mirror", "scale=480:270,hflip");
const CROP: Edit = edit("crop to 0.7", "crop=0.7*iw:0.7*ih:0.22*iw:0.1*ih,scale=480:270");
const TURN: Edit = edit("5° of rotation", "scale=480:270,rotate=-5*PI/180");
const FASTER: Edit = edit("5% faster", "setpts=PTS/1.05,fps=20,scale=480:270");
const SLOWER: Edit = edit("5% slower", "setpts=PTS/0.95,fps=20,scale=480:270");
const CUTS: Edit = edit(
    "four cuts that drop 10 s",
    "select='not(between(t,6.4,8.9)+between(t,22.3,25.6)+between(t,47.7,48.5)+between(t,68.2,71.6))',\
     setpts=N/20/TB,scale=480:270",
);
/// Frames that blend, a screen seen at an angle, a barrel lens, a shaking hand, soft focus, uneven light and noise.
const CAMCORDER: Edit = edit(
    "simulated camcorder",
    "scale=480:270,framerate=24:scene=100,pad=560:330:40:30:0x181410,perspective=-14:-8:548:22:6:340:572:312,\
     lenscorrection=k1=0.025:i=bilinear,crop=528:298:'16+8*sin(t*1.4)+2*sin(t*8)':'16+6*sin(t*2.1)+2*sin(t*6)':exact=1,\
     scale=480:270,gblur=sigma=0.9:planes=1,eq=gamma=1.2:contrast=0.9:brightness='0.025*sin(t*4)':eval=frame,\
     vignette=0.45:dither=0,noise=c0s=7:c0f=t",
);

/// What the pirate starts from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Viewer,
    Unmarked,
    AnotherTitle,
    Averaged,
    Spliced,
}

pub struct Row {
    pub source: Source,
    pub edits: &'static [Edit],
    /// The percentage of leaks that should name the leaker.
    pub target: Option<u32>,
}

impl Row {
    pub fn name(&self) -> String {
        let name = match self.source {
            Source::Viewer => &self.edits.iter().map(|edit| edit.name).collect::<Vec<_>>().join(" + "),
            Source::Unmarked => "unmarked footage",
            Source::AnotherTitle => "another title",
            Source::Averaged => "two copies averaged",
            Source::Spliced => "two copies spliced",
        };
        name[..1].to_uppercase() + &name[1..]
    }
}

const fn viewer(edits: &'static [Edit], target: u32) -> Row {
    Row { source: Source::Viewer, edits, target: Some(target) }
}

const fn other(source: Source) -> Row {
    Row { source, edits: &[PLAIN], target: None }
}

/// The first of these are also run on half-second positions.
pub const RE_ENCODINGS: usize = 4;
pub const ROWS: &[Row] = &[
    viewer(&[SMALL], 99),
    viewer(&[H265], 99),
    viewer(&[HALF_RATE], 99),
    viewer(&[COLOUR], 99),
    viewer(&[LOGO], 95),
    viewer(&[BORDERS], 95),
    viewer(&[WINDOW], 95),
    viewer(&[MIRROR], 95),
    viewer(&[CROP], 95),
    viewer(&[TURN], 95),
    viewer(&[FASTER], 95),
    viewer(&[SLOWER], 95),
    viewer(&[CUTS], 95),
    viewer(&[CAMCORDER], 90),
    viewer(&[CROP, MIRROR, LOGO], 90),
    viewer(&[FASTER, TURN, WINDOW], 90),
    viewer(&[HALF_RATE, COLOUR, BORDERS], 90),
    viewer(&[CROP, SLOWER, SMALL], 90),
    other(Source::Unmarked),
    other(Source::AnotherTitle),
    other(Source::Averaged),
    other(Source::Spliced),
];
