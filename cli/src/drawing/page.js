// Draws the graph page: units and files in columns, then each unit's code as a list in the order of its source, with
// arcs for what passes between the rows. A list stays readable at any length, which a free layout does not.
// A user's text reaches the page only as text nodes.
"use strict";

const { title, overview, detail, images } = JSON.parse(document.getElementById("data").textContent);
const nodes = new Map([...overview.nodes, ...detail.nodes].map((node) => [node.id, node]));
const [main, aside] = [document.querySelector("main"), document.querySelector("aside")];
const STATES = { fresh: "Fresh", may_be_stale: "May be stale", stale: "Stale" };
const canvases = [];
let chosen = null;

const isFile = (node) => node.kind === "file" || node.kind === "figure";
const rootOf = (node) => (node.parent ? rootOf(nodes.get(node.parent)) : node);

function group(items, key) {
  const groups = new Map();
  for (const item of items) groups.get(key(item))?.push(item) ?? groups.set(key(item), [item]);
  return (wanted) => groups.get(wanted) ?? [];
}

const index = (map) => ({ into: group(map.edges, (edge) => edge.to), from: group(map.edges, (edge) => edge.from) });
const [coarse, fine] = [index(overview), index(detail)];
const children = group(detail.nodes, (node) => node.parent);

function element(tag, classes, ...content) {
  const made = document.createElement(tag);
  made.className = classes;
  made.append(...content.filter(Boolean));
  return made;
}

function clickable(made, node) {
  made.addEventListener("click", (event) => {
    event.stopPropagation();
    choose(node === chosen ? null : node);
  });
  return made;
}

function duration(seconds) {
  if (seconds === null) return "";
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}

function picture(node) {
  return images[node.id] && Object.assign(new Image(), { src: images[node.id], alt: node.label, title: node.label });
}

// An element with lines between its parts. `curve` gives the path from one part's box to another's.
function canvas(classes, parts, content, edges, curve) {
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const made = element("div", `canvas ${classes}`, svg, ...content);
  const paths = edges.filter((edge) => parts.has(edge.from) && parts.has(edge.to)).map((edge) => {
    return { edge, path: svg.appendChild(document.createElementNS(svg.namespaceURI, "path")) };
  });
  canvases.push({ parts, paths, isOverview: classes === "columns" });
  new ResizeObserver(() => {
    const box = (id) => (({ offsetLeft: x, offsetTop: top, offsetWidth: width, offsetHeight: height }) =>
      ({ x, y: top + height / 2, width, height }))(parts.get(id));
    const curves = paths.map(({ edge }) => [box(edge.from), box(edge.to)]);
    curves.forEach(([from, to], at) => paths[at].path.setAttribute("d", from.height && to.height ? curve(from, to) : ""));
  }).observe(made);
  return made;
}

const arrowhead = (x, y) => `M${x - 5} ${y - 3}L${x} ${y}L${x - 5} ${y + 3}`;

function drawOverview() {
  const ranks = new Map();
  const rank = (id) => {
    if (!ranks.has(id)) {
      ranks.set(id, 0); // So that a cycle ends.
      ranks.set(id, Math.max(-1, ...coarse.into(id).map((edge) => rank(edge.from))) + 1);
    }
    return ranks.get(id);
  };
  // Raw data stands just before its first reader, not at the far left.
  const column = ({ id }) => coarse.into(id).length || !coarse.from(id).length
    ? rank(id) : Math.min(...coarse.from(id).map((edge) => rank(edge.to))) - 1;
  const parts = new Map(overview.nodes.map((node) => [node.id, clickable(
    element("button", `box ${node.kind} ${node.state}`, element("span", "name", node.label),
      !isFile(node) && element("small", "", [node.kind, duration(node.seconds)].filter(Boolean).join(" · "))), node)]));
  const inColumn = group(overview.nodes, column);
  const columns = [...new Set(overview.nodes.map(column))].sort((one, other) => one - other)
    .map((at) => element("div", "column", ...inColumn(at).map((node) => parts.get(node.id))));
  const curve = (from, to) => {
    const start = from.x + from.width;
    return `M${start} ${from.y}C${start + 16} ${from.y} ${to.x - 18} ${to.y} ${to.x} ${to.y}${arrowhead(to.x, to.y)}`;
  };
  main.append(element("h2", "", "Units and files"),
    element("div", "scroll", canvas("columns", parts, columns, overview.edges, curve)));
}

function row(node, slowest) {
  const files = (edges, end) => edges.map((edge) => nodes.get(edge[end])).filter(isFile);
  const chip = (file, verb) => clickable(picture(file) ? element("button", "", picture(file))
    : element("button", "chip", `${file.kind === "figure" ? "figure" : verb} ${file.label}`), file);
  const facts = element("span", "facts", element("span", "defines", node.defines.slice(0, 8).join(", ")),
    ...files(fine.into(node.id), "from").map((file) => chip(file, "reads")),
    ...files(fine.from(node.id), "to").map((file) => chip(file, "writes")),
    ...node.marks.map((mark) => element("span", "chip", mark)));
  const bar = element("span", "bar");
  bar.style.width = `${(100 * node.seconds) / slowest}%`;
  const nested = nodes.get(node.parent).parent ? "nested" : "";
  return clickable(element("div", `row ${node.kind} ${node.state} ${nested}`, element("small", "", `${node.line}`),
    element("button", "name", node.label), facts, bar, element("small", "", duration(node.seconds))), node);
}

function drawUnit(unit) {
  const stored = children(unit.id).filter((node) => !node.id.startsWith("new:"));
  const code = stored.flatMap((node) => [node, ...children(node.id)]);
  for (const added of children(unit.id).filter((node) => node.id.startsWith("new:"))) {
    const next = code.findIndex((node) => node.file === added.file && node.line > added.line);
    code.splice(next < 0 ? code.length : next, 0, added);
  }
  if (!code.length) return;
  const slowest = Math.max(0.25, ...code.map((node) => node.seconds));
  const parts = new Map(code.map((node) => [node.id, row(node, slowest)]));
  const curve = (from, to) => {
    const reach = from.x - Math.min(140, 8 + 3.5 * Math.sqrt(Math.abs(to.y - from.y)));
    return `M${from.x} ${from.y + 3}C${reach} ${from.y + 3} ${reach} ${to.y - 3} ${to.x} ${to.y - 3}${arrowhead(to.x, to.y - 3)}`;
  };
  const summary = [STATES[unit.state].toLowerCase(), duration(unit.seconds)].filter(Boolean).join(" · ");
  main.append(element("h2", "", unit.label, element("small", "", summary)),
    canvas("listing", parts, [...parts.values()], detail.edges, curve));
}

// The nodes that lead to or from `starts`, and the edges at `starts` themselves: all edges would be a thicket.
function related(starts, edges) {
  const lit = new Set(starts);
  for (const [step, end] of [[edges.into, "from"], [edges.from, "to"]]) {
    const seen = new Set(starts);
    for (const id of seen) step(id).forEach((edge) => seen.add(edge[end]));
    [...seen, ...starts.flatMap(step)].forEach((found) => lit.add(found));
  }
  return lit;
}

function choose(node) {
  chosen = node;
  document.body.classList.toggle("choosing", Boolean(node));
  const within = (id) => [id, ...children(id).flatMap((child) => within(child.id))];
  const [inOverview, inDetail] = [related(node ? [rootOf(node).id] : [], coarse), related(node ? within(node.id) : [], fine)];
  for (const { parts, paths, isOverview } of canvases) {
    const lit = isOverview ? inOverview : inDetail;
    paths.forEach(({ edge, path }) => path.classList.toggle("lit", lit.has(edge)));
    for (const [id, part] of parts) {
      part.classList.toggle("lit", lit.has(id));
      part.classList.toggle("chosen", id === node?.id);
    }
    parts.get(node?.id)?.scrollIntoView({ block: "nearest" });
  }
  aside.replaceChildren(...(node ? describe(node) : introduction()).filter(Boolean));
}

const link = (node, remark) => clickable(element("button", node.state, element("span", "name", node.label),
  remark && element("small", "", ` ${remark}`)), node);

function introduction() {
  const slow = detail.nodes.filter((node) => node.seconds >= 0.05 && !children(node.id).length);
  slow.sort((one, other) => other.seconds - one.seconds);
  return [element("p", "faint", "Click anything to see its code, what it needs and what needs it."),
    slow.length && element("h3", "", "Slowest"), ...slow.slice(0, 10).map((node) => link(node, duration(node.seconds)))];
}

function describe(node) {
  const edges = node.parent || (isFile(node) && detail.nodes.includes(node)) ? fine : coarse;
  const neighbours = (heading, found, end) => found.length
    ? [element("h3", "", heading), ...found.map((edge) => link(nodes.get(edge[end]), edge.variables.join(", ")))] : [];
  const place = node.line && `${node.file}:${node.line}`;
  return [element("h2", "", node.label),
    element("div", "faint", [node.kind, place, duration(node.seconds), ...node.marks].filter(Boolean).join(" · ")),
    element("p", `key ${node.state}`, STATES[node.state], node.reason && ` because ${node.reason}`),
    node.code && element("pre", "", node.code), picture(node),
    node.kind === "figure" && !images[node.id] && element("p", "faint", "No preview. A PDF needs pdftoppm for one."),
    ...edges.from(node.id).map((edge) => picture(nodes.get(edge.to))),
    ...neighbours("Needs", edges.into(node.id), "from"), ...neighbours("Needed by", edges.from(node.id), "to")];
}

function filter() {
  const [words, onlyStale] = [document.getElementById("search").value.toLowerCase(), document.getElementById("only-stale").checked];
  for (const [id, part] of canvases.filter((it) => !it.isOverview).flatMap((it) => [...it.parts])) {
    const node = nodes.get(id);
    part.hidden = (onlyStale && node.state === "fresh") || !`${node.label}\n${node.code}`.toLowerCase().includes(words);
  }
}

document.title = document.querySelector("h1").textContent = `Graph of ${title}`;
drawOverview();
detail.nodes.filter((node) => !node.parent).forEach(drawUnit);
choose(null);
document.querySelector("header").addEventListener("input", filter);
document.addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
