//! The reader against the writer, and against tars that no real program makes.

use super::header::{self, BLOCK, TarHeader, flag};
use super::pax::put_record;
use super::reader::TarReader;
use super::sparse::Map;
use super::writer::TarWriter;
use crate::entry::{Entry, Owner, Timestamp};
use crate::error::{ErrorKind, Result};
use crate::format::extent::Span;
use crate::report::Severity;

/// Each entry, with its data.
fn read(tar: &[u8]) -> Result<Vec<(Entry, Vec<u8>)>> {
    let (mut reader, mut members) = (TarReader::new(tar), Vec::new());
    while let Some(member) = reader.next_member()? {
        let (mut data, mut size) = (Vec::new(), 0);
        while let Some(span) = reader.next_span()? {
            size += span.len();
            if let Span::Data(bytes) = span {
                data.extend(bytes);
            }
        }
        assert_eq!(size, member.entry.size);
        members.push((member.entry, data));
    }
    Ok(members)
}

fn write(entries: &[Entry]) -> Vec<u8> {
    let mut tar = Vec::new();
    let mut writer = TarWriter::new(&mut tar);
    for entry in entries {
        writer.begin(entry, Map::default()).unwrap();
    }
    writer.finish().unwrap();
    tar
}

/// A sparse member and a long link, and the length without the last record's padding.
fn sample() -> (Vec<u8>, usize) {
    let mut tar = Vec::new();
    let mut writer = TarWriter::new(&mut tar);
    let map = Map::around(1 << 50, &[0..1 << 40, (1 << 40) + 512..1 << 50]);
    writer.begin(&Entry::file("sparse").with_xattr("user.a", "b"), map).unwrap();
    for span in
        [Span::Zeros(1 << 40), Span::Data(&[7; 512]), Span::Zeros((1 << 50) - (1 << 40) - 512)]
    {
        assert!(writer.takes(span));
        writer.write_span(span).unwrap();
    }
    writer.begin(&Entry::symlink("link", [b't'; 200]), Map::default()).unwrap();
    writer.finish().unwrap();
    (tar, 10 * BLOCK)
}

fn block(flag: u8, size: u64) -> Vec<u8> {
    let mut header = TarHeader::new(flag);
    header.set_text(header::NAME, b"name");
    header.set_octal(header::SIZE, size);
    header.seal().into()
}

fn with_records(records: &[(&str, &str)], content: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    records.iter().for_each(|(key, value)| put_record(&mut text, key, value));
    let mut tar = [block(flag::PAX, text.len() as u64), text].concat();
    tar.resize(tar.len().next_multiple_of(BLOCK), 0);
    tar.extend([&block(b'0', content.len() as u64), content, &[0; 3 * BLOCK]].concat());
    tar
}

#[test]
fn the_extremes_of_every_field_come_back() {
    let owner = Owner::new(u32::MAX, 1 << 21).with_names([b'u'; 32], [0xff; 31]);
    let mut entries = vec![
        Entry::block_device("device", u32::MAX, 1 << 21).with_mtime(Timestamp::new(i64::MIN, 1)),
        Entry::fifo("fifo").with_mode(0o7777).with_mtime(Timestamp::new(i64::MAX, 999_999_999)),
    ];
    for len in 1..300 {
        for slash in [1, 100, 155, 156] {
            let mut path = vec![0xe9; len];
            path[slash.min(len - 1)] = b'/';
            entries.push(Entry::hardlink(path.clone(), path));
        }
    }
    let entries: Vec<_> = entries.into_iter().map(|it| it.with_owner(owner.clone())).collect();
    assert!(read(&write(&entries)).unwrap().iter().map(|(entry, _)| entry).eq(&entries));
}

#[test]
fn a_size_beyond_the_headers_field_is_stated_in_a_record() {
    let mut tar = Vec::new();
    let mut writer = TarWriter::new(&mut tar);
    writer.begin(&Entry::file("large"), Map::whole(8 << 30)).unwrap();
    writer.write_span(Span::Data(b"its start")).unwrap();
    drop(writer);
    assert!(tar[BLOCK..].starts_with(b"19 size=8589934592\n"));
    assert_eq!(TarReader::new(&tar[..]).next_member().unwrap().unwrap().entry.size, 8 << 30);
}

#[test]
fn a_cut_at_any_byte_is_noticed() {
    let (tar, len) = sample();
    let members = read(&tar[..len]).unwrap();
    assert_eq!((members[0].0.size, &members[0].1[..], members.len()), (1 << 50, &[7; 512][..], 2));
    for cut in 0..len {
        let mut reader = TarReader::new(&tar[..cut]);
        let ending = std::iter::from_fn(|| reader.next_member().transpose()).find_map(Result::err);
        match ending {
            Some(error) => assert!(error.to_string().contains("cut short"), "{cut}"),
            None => {
                let severity = reader.finish().unwrap().1.unwrap().severity();
                let is_closed = cut >= len - BLOCK;
                assert_eq!(severity == Severity::Incomplete, !is_closed, "{cut}");
            }
        }
    }
}

#[test]
fn a_tar_that_is_given_up_ends_inside_its_member() {
    let mut tar = Vec::new();
    let mut writer = TarWriter::new(&mut tar);
    writer.begin(&Entry::file("a"), Map::whole(512)).unwrap();
    writer.write_span(Span::Data(&[1; 512])).unwrap();
    assert!(!writer.takes(Span::Data(&[1])) && !writer.takes(Span::Zeros(1)));
    drop(writer);
    assert_eq!(tar.len(), 2 * BLOCK - 1);
}

#[test]
fn huge_extensions_are_refused_before_they_are_read() {
    for flag in [flag::PAX, flag::PAX_GLOBAL, flag::GNU_LONG_NAME, flag::GNU_LONG_LINK] {
        assert_eq!(read(&block(flag, 1 << 32)).unwrap_err().kind(), ErrorKind::LimitExceeded);
    }
}

#[test]
fn impossible_records_are_refused_and_the_member_named() {
    let lines = [("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "10")];
    for tar in [
        with_records(&[("size", "18446744073709551615")], b""),
        with_records(&[("GNU.sparse.major", "2")], b""),
        with_records(&[("GNU.sparse.size", "10"), ("GNU.sparse.map", "0,5")], b"1234"),
        with_records(&lines, &[b"99999999999999999\n", &b"0\n".repeat(247)[..]].concat()),
        with_records(&lines, &[b'1'; 512]),
    ] {
        let message = read(&tar).unwrap_err().to_string();
        assert!(message.ends_with(", in 'name'") && !message.contains("cut short"), "{message}");
    }
}

#[test]
fn mutated_tars_with_mended_checksums_are_read_or_refused() {
    let ((tar, len), mut random) = (sample(), fastrand::Rng::with_seed(30));
    let mut refused = 0;
    for _ in 0..5000 {
        let mut mutated = tar[..len].to_vec();
        for _ in 0..random.usize(1..6) {
            let block = &mut mutated.as_chunks_mut::<BLOCK>().0[random.usize(..8)];
            let was_sound = TarHeader(*block).is_sound();
            block[random.usize(..160)] = *random.choice(b"0179\n =\0\x80\xffSLKxg5").unwrap();
            if was_sound {
                *block = TarHeader(*block).seal();
            }
        }
        refused += usize::from(read(&mutated).is_err());
    }
    assert!((1..5000).contains(&refused), "{refused}");
}
