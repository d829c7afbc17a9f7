//! Keys and passphrases as people save, paste and retype them.

use super::encrypted;
use crate::support::Sandbox;
use crate::support::tools::need;

fn text(sandbox: &Sandbox, name: &str) -> String {
    String::from_utf8(sandbox.read(name)).unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// `text` with `separator` after every `width` letters.
fn in_groups(text: &str, width: usize, separator: &str) -> String {
    let groups = text.as_bytes().chunks(width).map(|group| str::from_utf8(group).unwrap());
    Vec::from_iter(groups).join(separator)
}

#[test]
fn an_identity_works_however_it_was_saved_or_retyped() {
    let sandbox = encrypted();
    let file = text(&sandbox, "key");
    let line = file.lines().last().unwrap();
    for copy in [
        utf16(&format!("\u{feff}{file}")),
        utf16(&file),
        file.replace('\n', "\r").into(),
        [b"# cl\xe9\n", line.as_bytes()].concat(),
        line.to_lowercase().into(),
        line.replace('0', "O").into(),
        in_groups(line, 5, " ").into(),
        in_groups(line, 30, "\n").into(),
        format!("  \"{line}\u{200b}\" # from the safe\n").into(),
    ] {
        sandbox.write("copy", copy);
        assert_eq!(sandbox.ok("hfa cat t.hfa t/notes -i copy"), "a private note\n");
    }
    let other_letter = if line.ends_with('Q') { 'P' } else { 'Q' };
    let cut = &line[..line.len() - 1];
    for (copy, why) in [(format!("{cut}{other_letter}"), "checksum"), (cut.into(), "57 letters")] {
        sandbox.write("copy", copy);
        let run = sandbox.run("hfa list t.hfa -i copy").exits(2).says("mistyped").says(why);
        assert!(!run.stderr.contains(&line[20..40]));
    }
}

#[test]
fn a_recipient_works_as_it_comes_out_of_a_mail() {
    let sandbox = encrypted();
    let (line, other) = (text(&sandbox, "key.pub"), text(&sandbox, "other.pub"));
    for copy in [
        utf16(&format!("\u{feff}{line}")),
        format!("Public key: {}", line.to_uppercase()).into(),
        format!("{}\n{other}", in_groups(line.trim(), 72, "\r\n")).into(),
    ] {
        sandbox.write("copy", copy);
        sandbox.ok("hfa pack t/notes -f -o n.hfa -R copy; hfa verify n.hfa -i key");
    }
}

#[test]
fn an_ssh_key_works_however_it_was_pasted_or_its_format_is_named() {
    need!("ssh-keygen");
    let sandbox = Sandbox::with_archive();
    sandbox.ok("ssh-keygen -q -N '' -t ed25519 -f id; hfa pack t -f -R id.pub");
    let key = text(&sandbox, "id");
    for copy in [
        utf16(&format!("\u{feff}{key}")),
        key.replace('\n', " ").into(),
        key.replace('\n', "\\n").into(),
        format!("backup key:\n  {}", key.replace('\n', "\r\n  ")).into(),
    ] {
        sandbox.write("copy", copy);
        sandbox.ok("hfa verify t.hfa -i copy; hfa pack t -f -o s.hfa --sign copy
                    hfa verify s.hfa --signer id.pub");
    }
    sandbox.ok("ssh-keygen -q -N '' -t ecdsa -m PKCS8 -f pkcs8; ssh-keygen -e -f id.pub > rfc");
    sandbox.run("hfa list t.hfa -i pkcs8").exits(2).says("ssh-keygen -p");
    sandbox.run("hfa pack t -f -R rfc").exits(2).says("ssh-keygen -i");
    sandbox.run("hfa list t.hfa -i <(head -n 3 id)").exits(2).says("END line is missing");
}

#[test]
fn a_passphrase_opens_its_archive_in_another_spelling() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("saved", "de\u{301}ja\u{300} vu\n");
    sandbox.write("typed", utf16("\u{feff}# for backups\nd\u{e9}j\u{e0} vu\n"));
    sandbox.ok("hfa pack t -f --passphrase-file saved; hfa verify t.hfa --passphrase-file typed");
}

#[test]
fn a_passphrase_that_is_not_what_its_file_shows_is_warned_of_and_kept() {
    let sandbox = Sandbox::with_archive();
    sandbox.write("commented", "# for backups\nplum tree\n");
    sandbox.run("hfa pack t -f --passphrase-file commented").exits(0).says("looks like a comment");
    sandbox.ok("hfa verify t.hfa --passphrase-file <(echo '# for backups')");

    let parse = |content: &[u8]| hfa::PassphraseFile::parse(content).unwrap();
    for odd in [" plum", "plum\t", "plum\r", "plum\u{a0}tree", "e\u{301}\u{e9}", "title\n\nplum"] {
        let file = parse(odd.as_bytes());
        assert!(file.warning().is_some() && odd.lines().next() == Some(file.passphrase()), "{odd}");
    }
    assert_eq!(parse(&utf16("ab")).passphrase(), "a\0b\0");
    for plain in ["#plum\n", "\nplum tree\r\n\r\n", "plum\n# since May\n"] {
        assert_eq!(parse(plain.as_bytes()).warning(), None, "{plain}");
    }
}
