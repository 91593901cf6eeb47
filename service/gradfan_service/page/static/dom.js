// Builds elements. A string child is always a text node, so nothing from a simulator can become markup.

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return show(element, ...children);
}

const present = (value) => value !== null && value !== undefined && value !== false;

/** Replaces an element's children. Null and false are left out, so a child can be conditional. */
export function show(element, ...children) {
  const fragment = new DocumentFragment();
  for (const child of children.flat(Infinity).filter(present)) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

/** Leaves unchanged text alone, so that a live update keeps a selection and is not announced again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** For an element that is there only while it has something to say. */
export function setNotice(element, text) {
  setText(element, text ?? "");
  element.hidden = !text;
}

export const errorNotice = () => html("p", { class: "notice bad", role: "alert", hidden: true });

export const note = (...text) => html("p", { class: "note" }, text);

export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

/** A name in a table, followed by a badge if `mark` is one. */
export const marked = (name, mark) => [html("span", {}, name), mark];

export const empty = (...text) => html("p", { class: "empty" }, text);

export function card(title, controls, ...body) {
  const head = html("header", {}, html("h2", {}, title), controls);
  return html("section", { class: "card", "aria-label": title }, head, body);
}

/** `columns` maps each heading to its cells' class. */
export function tableHead(columns) {
  const cells = Object.entries(columns).map(([text, kind]) =>
    html("th", { scope: "col", class: kind }, text),
  );
  return html("tr", {}, cells);
}

export function tableRow(columns, cells) {
  const kinds = Object.values(columns);
  return html(
    "tr",
    {},
    cells.map((cell, index) => html("td", { class: kinds[index] }, cell)),
  );
}

export function table(columns, rows) {
  return html("table", {}, html("thead", {}, tableHead(columns)), html("tbody", {}, rows));
}

/** Labelled figures. One that is null is left out. */
export function facts(values) {
  const known = Object.entries(values).filter(([, value]) => present(value));
  const items = known.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
  return html("dl", { class: "facts" }, items);
}
