//! `catgate doctor`, on titles that ffmpeg made.

mod advice;
mod faults;
mod hosts;
mod origins;
mod proposals;
mod rig;
mod walks;
