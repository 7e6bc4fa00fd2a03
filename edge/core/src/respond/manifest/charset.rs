//! Text in whichever encoding it came, and back again. URLs are ASCII, so any one-byte code page can pass for Latin-1.

use std::borrow::Cow;

#[derive(Clone, Copy)]
pub(super) enum Charset {
    Utf8,
    Utf16 { is_big_endian: bool },
    OneByte,
}

impl Charset {
    pub fn decode(bytes: &[u8]) -> (Self, Cow<'_, str>) {
        let is_big_endian = match (bytes, str::from_utf8(bytes)) {
            (_, Ok(text)) => return (Self::Utf8, text.into()),
            ([0xfe, 0xff, ..], _) => true,
            ([0xff, 0xfe, ..], _) => false,
            _ => return (Self::OneByte, bytes.iter().map(|&byte| char::from(byte)).collect()),
        };
        let unit = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        let characters = char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit));
        let text = characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
        (Self::Utf16 { is_big_endian }, text)
    }

    pub fn encode(self, utf8: Vec<u8>) -> Vec<u8> {
        let text = || crate::base::text::lossy(&utf8);
        match self {
            Self::Utf8 => utf8,
            Self::OneByte => text().chars().map(|character| u8::try_from(character).unwrap_or(b'?')).collect(),
            Self::Utf16 { is_big_endian } => text()
                .encode_utf16()
                .flat_map(if is_big_endian { u16::to_be_bytes } else { u16::to_le_bytes })
                .collect(),
        }
    }
}
