//! The notebook that Quarto makes of a document for Jupyter, which comes back with its outputs.

use serde_json::{Value, json};

pub(super) fn cells(notebook: &Value) -> &[Value] {
    notebook["cells"].as_array().map_or(&[], Vec::as_slice)
}

/// A text in a notebook is a string, or a list of lines.
pub(super) fn joined(text: &Value) -> String {
    match text {
        Value::Array(lines) => lines.iter().filter_map(Value::as_str).collect(),
        text => text.as_str().unwrap_or_default().to_owned(),
    }
}

/// All that the kernel gets of a cell. `None` for prose with no inline code.
fn code(cell: &Value) -> Option<Value> {
    let source = joined(&cell["source"]);
    match cell["cell_type"].as_str()? {
        "code" => Some(json!([source, cell["metadata"]])),
        // An expression counts only if no backtick comes just before it, so those count here too.
        "markdown" => {
            let found = lazy_regex::regex!(r"`*`\{\w+\}[ \t][^`]+`+(?:\{\w+\}[ \t][^`]+`+)*").find_iter(&source);
            Some(Vec::from_iter(found.map(|found| found.as_str()))).filter(|found| !found.is_empty()).map(Value::from)
        }
        _ => None,
    }
}

/// Equal for two notebooks that differ only in their prose, and in the random ids of their cells.
pub(super) fn all_code(notebook: &Value) -> Value {
    let mut metadata = notebook["metadata"].clone();
    metadata["kernelspec"].as_object_mut().map(|kernel| kernel.remove("path"));
    json!([metadata, Vec::from_iter(cells(notebook).iter().filter_map(code))])
}

/// `new` as it would come back, given that `old` came back as `executed`. `None` unless that is certain.
pub(super) fn with_outputs(old: &Value, executed: &Value, new: &Value) -> Option<Value> {
    (all_code(old) == all_code(new)).then_some(())?;
    // Each cell with code as it came back, and those that were put in after it, as parameters are.
    let mut results: Vec<(&Value, Vec<Value>)> = Vec::new();
    let mut given = cells(old).iter().peekable();
    for cell in cells(executed) {
        match given.next_if(|given| given["id"] == cell["id"] && given["cell_type"] == cell["cell_type"]) {
            Some(given) => results.extend(code(given).map(|_| (cell, Vec::new()))),
            None => results.last_mut()?.1.push(cell.clone()),
        }
    }
    given.next().is_none().then_some(())?;
    let (mut results, mut all) = (results.into_iter(), Vec::new());
    for cell in cells(new) {
        let Some((result, added)) = code(cell).and_then(|_| results.next()) else {
            all.push(cell.clone());
            continue;
        };
        let (mut result, is_prose) = (result.clone(), cell["cell_type"] == "markdown");
        for field in ["id"].into_iter().chain(is_prose.then_some("source")) {
            *result.get_mut(field)? = cell[field].clone();
        }
        all.extend([result].into_iter().chain(added));
    }
    let mut notebook = executed.clone();
    notebook["cells"] = all.into();
    if let Some(kernel) = notebook.pointer_mut("/metadata/kernelspec/path") {
        *kernel = new["metadata"]["kernelspec"]["path"].clone();
    }
    Some(notebook)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cell(kind: &str, id: &str, source: &str) -> Value {
        json!({ "cell_type": kind, "id": id, "metadata": {}, "source": [source] })
    }

    fn notebook(cells: &[Value]) -> Value {
        json!({ "cells": cells, "metadata": { "kernelspec": { "name": "python3" } } })
    }

    fn ran(mut cell: Value, field: &str) -> Value {
        cell[field] = json!(["3"]);
        cell
    }

    fn after(new: &[Value]) -> Option<Value> {
        let old =
            [cell("markdown", "a", "Words"), cell("code", "b", "n = 3"), cell("markdown", "c", "`{python} n` rows")];
        let injected = ran(cell("code", "x", "n = 4"), "outputs");
        let executed = [old[0].clone(), ran(old[1].clone(), "outputs"), injected, ran(old[2].clone(), "metadata")];
        with_outputs(&notebook(&old), &notebook(&executed), &notebook(new))
    }

    #[test]
    fn new_prose_gets_the_kept_outputs() {
        let new = [cell("code", "d", "n = 3"), cell("markdown", "e", "Just `{python} n`."), cell("raw", "f", "More")];
        let injected = ran(cell("code", "x", "n = 4"), "outputs");
        let expected = [ran(new[0].clone(), "outputs"), injected, ran(new[1].clone(), "metadata"), new[2].clone()];
        assert_eq!(after(&new), Some(notebook(&expected)));
    }

    #[test]
    fn other_code_gets_none() {
        for (code, prose) in [("n = 5", "`{python} n`"), ("n = 3", "`{python} n + 1`"), ("n = 3", "``{python} n``")] {
            assert_eq!(after(&[cell("code", "d", code), cell("markdown", "e", prose)]), None, "{code} {prose}");
        }
    }
}
