//! Tells whether a finished document shows another file by its name, as opposed to holding a copy of it.

use std::path::Path;

use crate::model::FileName;

/// Whether a file of this name may refer to others.
pub(super) fn may_show(page: &FileName) -> bool {
    page.has_extension(&["htm", "html", "markdown", "md", "tex"])
}

/// `text` is that of `page`. LaTeX leaves a figure's extension out.
pub(super) fn shows(page: &FileName, text: &[u8], file: &FileName) -> bool {
    let shared = page.path().iter().zip(file.path()).take_while(|(one, other)| one == other).count();
    let way: std::path::PathBuf = file.path().iter().skip(shared).collect();
    let bare = page.has_extension(&["tex"]).then(|| format!("{}}}", way.with_extension("").display()));
    let spelt = |path: &Path| path.to_string_lossy().into_owned();
    let forms = [spelt(&way), spelt(&way).replace(' ', "%20")].into_iter().chain(bare);
    page != file && forms.into_iter().any(|form| memchr::memmem::find(text, form.as_bytes()).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_shows_what_it_names_from_its_own_folder() {
        let cases = [
            ("d/r.md", "![](r_files/p-1.png)", "d/r_files/p-1.png", true),
            ("d/r.md", "![](r_files/p-1.png)", "d/r_files/p-2.png", false),
            ("d/r.html", "src=\"../my%20figures/p.png\"", "my figures/p.png", true),
            ("a.tex", "\\includegraphics{figure/p-1}", "figure/p-1.pdf", true),
            ("a.tex", "\\includegraphics{figure/p-10}", "figure/p-1.pdf", false),
        ];
        for (page, text, file, expected) in cases {
            assert_eq!(shows(&FileName(page.into()), text.as_bytes(), &FileName(file.into())), expected, "{file}");
        }
    }
}
