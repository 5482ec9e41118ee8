//! Chunk options as written, in a header or in `#|` comments. Values are text: only R can evaluate them.

use super::literals;

#[derive(Clone, Debug, Default)]
pub struct Options(Vec<Setting>);

#[derive(Clone, Debug)]
struct Setting {
    name: String,
    value: String,
    is_yaml: bool,
}

impl Options {
    /// Reads `label, name = value, ...`.
    pub fn parse(text: &str) -> Self {
        let settings = split(text).into_iter().enumerate().filter_map(|(index, part)| {
            let named = part.split_once('=').filter(|_| !part.trim_start().starts_with(['"', '\'']));
            let (name, value) = named.or((index == 0).then_some(("label", part)))?;
            Some(Setting { name: name.trim().to_owned(), value: value.trim().to_owned(), is_yaml: false })
        });
        Self(settings.collect())
    }

    /// Adds the `#|` lines that open `code`, and returns how many lines knitr drops for them.
    pub fn add_comments(&mut self, code: &[String]) -> usize {
        let lines: Vec<&str> = code.iter().map_while(|line| line.strip_prefix("#| ")).collect();
        let Some(first) = lines.first() else { return 0 };
        let first_word = first.split_whitespace().next().unwrap_or("");
        if first_word.ends_with(':') {
            lines.iter().for_each(|line| self.add_yaml(line));
        } else {
            self.0.extend(Self::parse(&lines.join(" ")).0);
        }
        lines.len() + usize::from(code.get(lines.len()).is_some_and(|line| line.trim().is_empty()))
    }

    fn add_yaml(&mut self, line: &str) {
        if line.starts_with([' ', '-']) {
            if let Some(Setting { value, .. }) = self.0.last_mut() {
                value.push(',');
                value.push_str(line.trim_start_matches([' ', '-']));
            }
        } else if let Some((name, value)) = line.split_once(':') {
            let value = value.split(" #").next().unwrap_or(value).trim();
            let is_yaml = !value.starts_with("!expr");
            let value = if is_yaml { value } else { unquote(value["!expr".len()..].trim()) };
            self.0.push(Setting { name: name.trim().replace('-', "."), value: value.to_owned(), is_yaml });
        }
    }

    /// Each name with its value as written.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|setting| (setting.name.as_str(), setting.value.as_str()))
    }

    /// The last value of an option, without quotes.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.last(name).map(|setting| unquote(&setting.value)).filter(|value| !value.is_empty())
    }

    pub fn children(&self) -> Vec<String> {
        // knitr also splits one string at commas and semicolons.
        let names = self.names_in("child");
        names.iter().flat_map(|name| name.split([',', ';'])).map(|name| name.trim().to_owned()).collect()
    }

    /// The children, if their names are not computed and the chunk is not switched off.
    pub fn certain_children(&self) -> Vec<String> {
        let is_literal = self.last("child").is_some_and(|Setting { value, is_yaml, .. }| {
            *is_yaml || !value.strip_prefix("c(").unwrap_or(value).contains(['(', '['])
        });
        let runs = self.text("eval").is_none_or(|value| matches!(value, "TRUE" | "T" | "true"));
        if is_literal && runs { self.children() } else { Vec::new() }
    }

    /// The files that the chunk's code comes from.
    pub fn files(&self) -> Vec<String> {
        let read = self.last("code").map(|setting| literals::script_strings(&setting.value));
        self.names_in("file").into_iter().chain(read.into_iter().flatten()).collect()
    }

    fn names_in(&self, option: &str) -> Vec<String> {
        match self.last(option) {
            Some(Setting { value, is_yaml: true, .. }) => (value.split(','))
                .map(|item| unquote(item.trim_matches([' ', '[', ']'])).to_owned())
                .filter(|item| !item.is_empty())
                .collect(),
            Some(Setting { value, .. }) => literals::script_strings(value),
            None => Vec::new(),
        }
    }

    fn last(&self, name: &str) -> Option<&Setting> {
        self.0.iter().rfind(|setting| setting.name == name)
    }
}

fn unquote(text: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(text)
}

/// Splits at the commas outside quotes and brackets.
fn split(text: &str) -> Vec<&str> {
    let (mut quote, mut depth, mut escaped) = (None, 0_usize, false);
    text.split(|character| {
        match (quote, character) {
            _ if escaped => escaped = false,
            (Some(_), '\\') => escaped = true,
            (Some(open), _) if open == character => quote = None,
            (None, '"' | '\'') => quote = Some(character),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            (None, ',') => return depth == 0,
            _ => {}
        }
        false
    })
    .collect()
}
