// Follows the server's state, and shows the index or one document, what is running, and the errors.
// Names, code and messages are only ever set as text.

import { address, element, show } from "/viewers.js";

const [main, status, errors, toggle, file] = ["main", "#status", "#errors", "#toggle", "#file"].map(
  (selector) => document.querySelector(selector),
);
const unit = location.pathname.startsWith("/view/") ? decodeURIComponent(location.pathname.slice(6)) : null;
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

let state, shownVersion, shownErrors, clock;
let showing = Promise.resolve();

function setStatus(kind, text) {
  clearTimeout(clock);
  status.className = kind;
  status.textContent = text;
}

function showStatus() {
  const running = state.running.find((one) => one.unit === unit) ?? state.running[0];
  if (running) {
    const seconds = Math.floor((Date.now() - running.since) / 1000);
    const time = seconds > 0 ? ` · ${seconds} s${running.expected ? ` (last time ${running.expected})` : ""}` : "";
    const more = state.running.length > 1 ? ` · and ${state.running.length - 1} more` : "";
    setStatus("building", `Running ${running.text}${time}${more}`);
    clock = setTimeout(showStatus, 1000);
  } else if (state.building) {
    setStatus("building", "Building");
  } else {
    setStatus(...(state.errors.length ? ["failed", "Failed"] : ["fresh", "Up to date"]));
  }
}

function describe(error) {
  const place = error.file ? `${error.file}:${error.line}` : error.unit;
  return element("article", {}, [
    element("h2", {}, [error.message]),
    place && element("p", {}, [place]),
    error.code && element("pre", {}, [error.code]),
    ...error.notes.map((note) => element("p", {}, [`Note: ${note}`])),
    error.hint && element("p", {}, [`Help: ${error.hint}`]),
  ]);
}

function setErrorsHidden(hidden) {
  errors.hidden = hidden;
  toggle.hidden = state.errors.length === 0;
  toggle.textContent = hidden ? "Show errors" : "Hide errors";
}

// Another document's error does not cover this one, and errors that were put away stay so until they change.
function showErrors() {
  const text = JSON.stringify(state.errors);
  if (text === shownErrors) return;
  shownErrors = text;
  errors.replaceChildren(...state.errors.map(describe));
  const isElsewhere = (error) => error.unit !== unit && state.documents.some((one) => one.unit === error.unit);
  setErrorsHidden(state.errors.every(isElsewhere));
}

function showIndex() {
  const row = (one) => {
    const hasFailed = state.errors.some((error) => error.unit === one.unit);
    const isRunning = state.running.some((running) => running.unit === one.unit);
    const note = isRunning ? "building" : hasFailed ? "failed" : (one.files[0] ?? "not built yet");
    const href = address("view", one.unit);
    return element("a", { href }, [one.unit, element("span", { className: hasFailed ? "failed" : "" }, [note])]);
  };
  const rows = state.documents.length ? state.documents.map(row) : ["There is no .Rnw or .Rmd here yet."];
  main.replaceChildren(element("div", { className: "index" }, [element("h1", {}, [state.workspace]), ...rows]));
}

async function showDocument() {
  const found = state.documents.find((one) => one.unit === unit);
  const name = found?.files[0];
  if (!name) {
    shownVersion = undefined;
    main.replaceChildren(element("p", {}, [found ? `${unit} is not built yet.` : `${unit} is not being watched.`]));
  } else if (shownVersion !== `${found.version} ${name}`) {
    Object.assign(file, { textContent: name, href: address("files", name) });
    // The file may be out of sight for a moment during a build. The next news brings another try.
    if (await show(main, name, found.version)) shownVersion = `${found.version} ${name}`;
  }
}

// A browser allows few connections to one server, so a tab that is not in sight gives up its own.
async function follow() {
  let request, seen = "";
  document.addEventListener("visibilitychange", () => request.abort());
  for (;;) {
    request = new AbortController();
    if (document.hidden && state) {
      await new Promise((resolve) => request.signal.addEventListener("abort", resolve));
      continue;
    }
    try {
      state = await (await fetch(`/state?seen=${seen}`, { signal: request.signal })).json();
    } catch {
      seen = "";
      if (request.signal.aborted) continue;
      setStatus("offline", "orchestrate watch is not running");
      await pause(1000);
      continue;
    }
    seen = state.revision;
    document.title = unit ?? state.workspace ?? "orchestrate";
    showStatus();
    showErrors();
    if (unit) showing = showing.then(showDocument).catch(console.error);
    else showIndex();
    await pause(15);
  }
}

toggle.addEventListener("click", () => setErrorsHidden(!errors.hidden));
follow();
