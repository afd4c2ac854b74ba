// The pieces that every view is made of.

/** Strings among `children` become text, never markup. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export const byId = (id) => document.getElementById(id);
export const row = (...cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)));
export const badge = (tone, text) => element("span", `badge ${tone}`, text);
export const code = (text) => element("code", "wraps", text);
export const note = (text) => element("p", "quiet", text);
export const whole = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const moment = (time) => (time ? `${time.slice(0, 10)} ${time.slice(11, 19)}` : "–");
export const shortHash = (hash) => Object.assign(element("code", "", hash?.slice(0, 12) ?? "–"), { title: hash ?? "" });

export function table(headings, rows) {
  const head = element("thead", "", element("tr", "", ...headings.map((text) => element("th", "", text))));
  return element("div", "scroll", element("table", "", head, element("tbody", "", ...rows)));
}

/** Replaces only the children that differ, so that the reader keeps a selection and a screen reader stays quiet. */
export function show(id, view) {
  const parent = byId(id);
  if (parent.childNodes.length !== view.length) return parent.replaceChildren(...view);
  for (const [at, node] of view.entries()) {
    const old = parent.childNodes[at];
    if (old.isEqualNode(node)) continue;
    const { scrollTop, scrollLeft } = old;
    old.replaceWith(node);
    Object.assign(node, { scrollTop, scrollLeft });
  }
}
