//! The parsers that we wrote take any bytes without a panic. Set `PROPTEST_CASES` for a longer run.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::{fs, io};

use orchestrate_engine::Store;
use orchestrate_engine::model::{parse_duration, parse_size};
use orchestrate_engine::render::latex;
use orchestrate_engine::source::{Config, Document, Format, config};
use proptest::prelude::*;
use proptest::sample::Index;

fn changes() -> impl Strategy<Value = Vec<(Index, u8)>> {
    prop::collection::vec((any::<Index>(), any::<u8>()), 1..6)
}

fn changed(mut bytes: Vec<u8>, changes: &[(Index, u8)]) -> Vec<u8> {
    changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
    bytes
}

/// Strings of the `~`-separated words, with a stray byte now and then.
fn text_of(words: &str) -> impl Strategy<Value = Vec<u8>> + use<> {
    let word = prop::sample::select(words.split('~').map(Vec::from).collect::<Vec<_>>());
    prop::collection::vec(prop_oneof![40 => word, 1 => any::<u8>().prop_map(|byte| vec![byte])], 0..40)
        .prop_map(|words| words.concat())
}

const CONFIG: &str = "\n~\n  ~\r\n~\t~- ~: ~[~]~{~}~, ~&a ~*a~!~'~\"~#~é~steps: ~name: ~run: ~rules: ~cache: ~keep: ~\
                      max_size: ~max_age: ~ignore: ~**/~1~1d~2GB~yes~---~|~? ";
const LOG: &str = "\n~\n~(~)~(./a.tex~\"~! ~./a.tex:3: ~l.7 ~l.99999999999999999999 ~Runaway argument?\n~é~ ~    ~...~\\x~\
                   Undefined control sequence.~LaTeX Error: ~File `a.sty' not found~(pkg)  ~<argument> ~Overfull \\hbox ~\
                   LaTeX Warning: Reference `a' on page 1 undefined on input line 3.~No pages of output.";
const MARKUP: &str =
    "\n~\n~\r~```{r ~```\n~}\n~<<~>>=\n~@\n~#| ~child~eval~: ~=~,~'~\"~c(~)~é~a.Rmd~\\SweaveInput{~!expr";

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_changed_object_file_gives_the_right_bytes_or_none(file: Index, changes in changes(), end: Option<Index>) {
        let folder = tempfile::tempdir().unwrap();
        let (store, parts) = (Store::open(folder.path()).unwrap(), [vec![1; 9], vec![2; 50_000], vec![3; 5]]);
        let mut writer = store.writer();
        for part in &parts {
            io::Write::write_all(&mut writer, part).and_then(|()| io::Write::flush(&mut writer)).unwrap();
        }
        let id = writer.finish().unwrap();
        let within = |folder| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> = within(folder.path().join("objects")).flat_map(within).collect();
        let mut bytes = changed(fs::read(file.get(&files)).unwrap(), &changes);
        bytes.truncate(end.map_or(bytes.len(), |end| end.index(bytes.len())));
        fs::write(file.get(&files), bytes).unwrap();
        prop_assert!(store.get(id).unwrap().is_none_or(|bytes| bytes == parts.concat()));
    }

    #[test]
    fn durations_and_sizes_mean_what_they_say(count in 0..1_000_000_u64, text in "[-+0-9. eEinfbkGdé]{0,12}") {
        prop_assert_eq!(parse_duration(&format!("{count}h")), Ok(count * 3600));
        prop_assert_eq!(parse_size(&format!("{count} KiB")), Ok(count * 1024));
        prop_assert!(parse_duration(&text).is_err() || !text.trim().starts_with('-'));
        prop_assert!(parse_size(&text).is_err() || !text.trim().starts_with('-'));
    }

    #[test]
    fn any_config_loads_or_is_explained(text in text_of(CONFIG)) {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(config::FILE), text).unwrap();
        prop_assert!(Config::load(folder.path()).err().is_none_or(|problem| !problem.message.is_empty()));
    }

    #[test]
    fn certain_includes_are_includes_and_have_lines(text in text_of(MARKUP)) {
        for document in [Format::Rmd, Format::Rnw].into_iter().filter_map(|format| Document::parse(&text, format).ok()) {
            for (line, name) in document.certain_includes() {
                prop_assert!(line > 0 && (name.is_empty() || document.includes().contains(&name)));
            }
        }
    }

    #[test]
    fn any_latex_log_is_read(log in text_of(LOG), succeeds: bool) {
        let folder = tempfile::tempdir().unwrap();
        let (tex, scratch) = (folder.path().join("a.tex"), folder.path().join("scratch"));
        fs::write(&tex, "one\ntwo é\nthree\n").unwrap();
        let typesetter = latex::command(&tex, None, &scratch).expect("the tests need LaTeX");
        let result = typesetter.run(&mut |_| {
            fs::write(scratch.join("a.log"), &log).and_then(|()| fs::write(scratch.join("a.pdf"), "%PDF"))?;
            Ok((ExitStatus::from_raw(if succeeds { 0 } else { 1 << 8 }), String::new()))
        });
        prop_assert!(succeeds || result.is_err());
    }
}
