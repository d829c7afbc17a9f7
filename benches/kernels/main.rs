//! The Huffman and LZ kernels beside huff0 and zstd, on one thread, from memory to memory.
//!
//!     cargo bench --bench kernels -- [huffman] [1-10]... [--no-avx512] FILE_OR_FOLDER...
//!
//! With no kernel named it runs `huffman 1 3`. Table building is included, checksums are not.
//! The two sides take turns, and each figure is the best of its runs.

mod ours;
mod peers;

use std::path::Path;
use std::time::{Duration, Instant};

use hfa::Method;

/// Compresses one input and decompresses it again, keeping its buffers between calls.
trait Codec {
    /// Returns the compressed size and the time that compressing took.
    fn encode(&mut self, input: &Input) -> (usize, Duration);
    /// Decodes what `encode` made last, checks it, and returns the time without the check.
    fn decode(&mut self, input: &Input) -> Duration;
}

/// A file, or the files of a folder in name order.
struct Input {
    name: String,
    bytes: Vec<u8>,
    sizes: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct Figures {
    packed: usize,
    encode: Duration,
    decode: Duration,
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

fn load(path: &Path) -> Input {
    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut input = Input { name, bytes: Vec::new(), sizes: Vec::new() };
    for entry in walkdir::WalkDir::new(path).sort_by_file_name() {
        let entry = entry.unwrap_or_else(|error| panic!("{error}"));
        if entry.file_type().is_file() {
            let content = std::fs::read(entry.path()).expect("a readable file");
            input.sizes.push(content.len());
            input.bytes.extend(content);
        }
    }
    input
}

fn measure(mut codecs: [&mut dyn Codec; 2], input: &Input) -> [Figures; 2] {
    const RUNS: usize = 7;
    const PATIENCE: Duration = Duration::from_secs(3);
    let mut best = [Figures { packed: 0, encode: Duration::MAX, decode: Duration::MAX }; 2];
    let start = Instant::now();
    for run in 0..RUNS {
        let encodes = run == 0 || start.elapsed() < PATIENCE;
        for (codec, best) in codecs.iter_mut().zip(&mut best) {
            if encodes {
                let (packed, time) = codec.encode(input);
                (best.packed, best.encode) = (packed, best.encode.min(time));
            }
            best.decode = best.decode.min(codec.decode(input));
        }
    }
    best
}

fn print_row(name: &str, size: usize, [ours, peer]: [Figures; 2]) {
    let speeds = |ours: Duration, peer: Duration| {
        let rate = |time: Duration| size as f64 / 1e6 / time.as_secs_f64();
        format!("{:7.1} {:7.1} {:5.2}x", rate(ours), rate(peer), rate(ours) / rate(peer))
    };
    println!(
        "{name:16.16} {:10} {:10} {:6.4} | {} | {}",
        ours.packed,
        peer.packed,
        ours.packed as f64 / peer.packed as f64,
        speeds(ours.encode, peer.encode),
        speeds(ours.decode, peer.decode),
    );
}

fn compare(title: &str, ours: &mut dyn Codec, peer: &mut dyn Codec, inputs: &[Input]) {
    println!(
        "\n{title}\n{:17}{:>10} {:>10}  ratio | encode MB/s{:12}| decode MB/s",
        "", "hfa", "peer", ""
    );
    let mut totals = [Figures::default(); 2];
    for input in inputs {
        let figures = measure([ours, peer], input);
        print_row(&input.name, input.bytes.len(), figures);
        for (total, figures) in totals.iter_mut().zip(figures) {
            total.packed += figures.packed;
            total.encode += figures.encode;
            total.decode += figures.decode;
        }
    }
    print_row("total", inputs.iter().map(|input| input.bytes.len()).sum(), totals);
}

fn main() {
    /// The zstd level that each of ours is meant to match.
    const ZSTD_LEVELS: [i32; 10] = [1, 2, 3, 5, 7, 9, 12, 16, 19, 22];
    let is_kernel = |word: &String| word == "huffman" || matches!(word.parse(), Ok(1..=10u8));
    let words = std::env::args().skip(1).filter(|word| !word.starts_with("--"));
    let (mut kernels, paths): (Vec<String>, Vec<String>) = words.partition(is_kernel);
    if paths.is_empty() {
        return eprintln!(
            "usage: cargo bench --bench kernels -- [huffman] [1-10]... [--no-avx512] FILE_OR_FOLDER..."
        );
    }
    if kernels.is_empty() {
        kernels = ["huffman", "1", "3"].map(String::from).to_vec();
    }
    if std::env::args().any(|word| word == "--no-avx512") {
        hfa::internals::forgo_avx512();
    }
    let inputs: Vec<Input> = paths.iter().map(|path| load(Path::new(path))).collect();
    for kernel in kernels {
        if let Ok(level) = kernel.parse::<u8>() {
            let peer_level = ZSTD_LEVELS[usize::from(level) - 1];
            let title = format!("lz -l {level} beside zstd -{peer_level}");
            compare(
                &title,
                &mut ours::Hfa::new(Method::Lz, level),
                &mut peers::Zstd::new(peer_level),
                &inputs,
            );
        } else {
            let ours = &mut ours::Hfa::new(Method::Huffman, 3);
            compare("huffman beside huff0", ours, &mut peers::Huff0::default(), &inputs);
        }
    }
}
