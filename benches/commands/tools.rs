//! The shell line for each tool and job. `$TREE` is the folder, `$A` the archive, `$OUT` the target.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Job {
    Pack,
    Extract,
    Verify,
    List,
}

pub const JOBS: [Job; 4] = [Job::Pack, Job::Extract, Job::Verify, Job::List];

pub struct Tool {
    pub name: String,
    /// Empty where the tool has no such command.
    lines: [String; JOBS.len()],
}

impl Tool {
    pub fn named(name: &str) -> Option<Self> {
        let lines = match name.split_once('-') {
            Some(("hfa", setting)) => hfa(setting)?,
            Some((program @ ("zstd" | "xz"), level)) => {
                behind_tar(program, &format!("-{} -T0", level.parse::<u8>().ok()?))
            }
            Some(("pigz", "H")) => behind_tar("pigz", "-H"),
            _ => standalone(name)?.map(String::from),
        };
        Some(Self { name: name.into(), lines })
    }

    pub fn command(&self, job: Job) -> Option<String> {
        Some(self.lines[job as usize].clone()).filter(|line| !line.is_empty())
    }

    pub fn is_ours(&self) -> bool {
        self.name.starts_with("hfa-")
    }

    /// The family and the level, as in `zstd-19`.
    pub fn level(&self) -> Option<(&str, u8)> {
        self.name.split_once('-').and_then(|(family, level)| Some((family, level.parse().ok()?)))
    }
}

fn hfa(setting: &str) -> Option<[String; 4]> {
    let (setting, variant) = setting.split_once(':').unwrap_or((setting, ""));
    let compression = match setting {
        "huffman" | "store" => format!("--method {setting}"),
        level => format!("-l {}", level.parse::<u8>().ok()?),
    };
    let (threads, parity) = match variant {
        "" => (String::new(), ""),
        "parity" => (String::new(), "--parity 5%"),
        threads => (format!("-j {}", threads.strip_prefix('j')?), ""),
    };
    let pack = format!(r#"pack {compression} {parity} "$TREE" -o "$A""#);
    let jobs = [&pack, r#"extract "$A" -C "$OUT""#, r#"verify "$A""#, r#"list "$A""#];
    Some(jobs.map(|job| format!(r#""$HFA" -q {threads} {job}"#)))
}

fn behind_tar(program: &str, options: &str) -> [String; 4] {
    [
        format!(r#"tar -cf - "$TREE" | {program} {options} > "$A""#),
        format!(r#"{program} -dc < "$A" | tar -xf - -C "$OUT""#),
        format!(r#"{program} -qt < "$A""#),
        format!(r#"{program} -dc < "$A" | tar -tf -"#),
    ]
}

fn standalone(name: &str) -> Option<[&'static str; 4]> {
    Some(match name {
        "zip" => [
            r#"zip -qry "$A" "$TREE""#,
            r#"unzip -q "$A" -d "$OUT""#,
            r#"unzip -qt "$A""#,
            r#"unzip -Z1 "$A""#,
        ],
        "7z" => [
            r#"7z a -t7z -snl "$A" "$TREE""#,
            // Without -snld20, 7-Zip refuses symlinks that have `..` in them.
            r#"7z x -snld20 -o"$OUT" "$A""#,
            r#"7z t "$A""#,
            r#"7z l "$A""#,
        ],
        "squashfs" => [
            r#"mksquashfs "$TREE" "$A" -comp zstd -Xcompression-level 3 -b 1M -quiet -no-progress"#,
            r#"unsquashfs -f -d "$OUT" "$A""#,
            "",
            r#"unsquashfs -l "$A""#,
        ],
        _ => return None,
    })
}
