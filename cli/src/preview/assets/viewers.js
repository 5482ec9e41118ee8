// Puts a new version of a document in place of the old one, without a blank moment and without losing the place.

export function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export function address(route, name) {
  return `/${route}/${name.split("/").map(encodeURIComponent).join("/")}`;
}

// The page in the frame and how far each part of it is scrolled. `null` if a link has led to another site.
function placeIn(frame) {
  const page = frame?.contentDocument;
  if (!page?.location.pathname.startsWith("/files/")) return null;
  const scrolled = [...page.querySelectorAll("*")].filter((part) => part.scrollTop || part.scrollLeft);
  const parts = scrolled.map((part) => {
    const selector = part.localName + [...part.classList].map((name) => `.${CSS.escape(name)}`).join("");
    const index = [...page.querySelectorAll(selector)].indexOf(part);
    return { selector, index, top: part.scrollTop, left: part.scrollLeft, isRoot: part === page.scrollingElement };
  });
  return { url: page.location.pathname + page.location.hash, parts };
}

// The new frame loads out of sight. A page that waits for a distant script is shown without it.
async function showHtml(main, url) {
  const old = main.querySelector("iframe");
  const frame = element("iframe", { title: "The document", src: placeIn(old)?.url ?? url });
  frame.style.visibility = "hidden";
  await new Promise((resolve) => {
    frame.addEventListener("load", resolve);
    setTimeout(() => frame.contentDocument?.readyState === "interactive" && resolve(), 1500);
    main.append(frame);
  });
  const page = frame.contentDocument;
  for (const { selector, index, top, left, isRoot } of placeIn(old)?.parts ?? []) {
    const part = isRoot ? page?.scrollingElement : page?.querySelectorAll(selector)[index];
    part?.scrollTo({ top, left, behavior: "instant" });
  }
  const hadFocus = document.activeElement === old;
  frame.style.visibility = "";
  [...main.children].filter((child) => child !== frame).forEach((child) => child.remove());
  if (hadFocus || !old) frame.focus();
}

// An image keeps showing its old page until the new one has come.
async function showPdf(main, name, version) {
  const sizes = await (await fetch(address("pages", name))).json();
  if (!sizes) return main.replaceChildren(element("iframe", { title: "The document", src: address("files", name) }));
  const pages = main.querySelector(".pages") ?? element("div", { className: "pages" });
  if (!pages.isConnected) main.replaceChildren(pages);
  [...pages.children].slice(sizes.length).forEach((page) => page.remove());
  sizes.forEach(([width, height], index) => {
    const page = pages.children[index] ?? pages.appendChild(element("img", { alt: `Page ${index + 1}` }));
    const { top, bottom } = page.getBoundingClientRect();
    page.loading = page.src && bottom > 0 && top < innerHeight ? "eager" : "lazy";
    page.style.aspectRatio = `${width} / ${height}`;
    page.src = `${address("pages", name)}?page=${index + 1}&version=${version}`;
  });
}

async function showText(main, url) {
  const text = await (await fetch(url)).text();
  const top = main.scrollTop;
  main.replaceChildren(element("pre", {}, [text]));
  main.scrollTop = top;
}

// Resolves to whether the file was there.
export async function show(main, name, version) {
  const url = address("files", name);
  const found = await fetch(url, { method: "HEAD" });
  if (!found.ok) return false;
  const kind = found.headers.get("Content-Type");
  if (kind.startsWith("text/html")) await showHtml(main, url);
  else if (kind === "application/pdf") await showPdf(main, name, version);
  else if (kind.startsWith("text/")) await showText(main, url);
  else main.replaceChildren(element("p", {}, ["A browser cannot show ", element("a", { href: url }, [name]), "."]));
  return true;
}
