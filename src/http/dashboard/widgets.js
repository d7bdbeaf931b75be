import { methodNames } from "./api.js";
import { count, h, show } from "./dom.js";

export const PAGE_SIZE = 15;

export const section = (title, ...children) => h("section", {}, title && h("h2", {}, title), children);
export const notice = (text) => h("p", { class: "notice" }, text);
export const wrapping = (content) => h("span", { class: "wraps" }, content);
export const badge = (status) => h("span", { class: `badge ${status}` }, status.replace("_", " "));
export const link = (path, id, text = id) => h("a", { href: `#/${path}/${encodeURIComponent(id)}` }, String(text));
export const field = (label, control) => h("label", { class: "field" }, label, control);

export function table(label, headers, rows) {
  const row = (cells) => h("tr", {}, cells.map((cell, at) => (at ? h("td", {}, cell) : h("th", { scope: "row" }, cell))));
  return h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label },
    h("table", { class: "list" },
      h("thead", {}, h("tr", {}, headers.map((header) => h("th", { scope: "col" }, header)))),
      h("tbody", {}, rows.map(row))));
}

export function facts(entries) {
  const known = entries.filter(([, value]) => value != null && value !== false);
  return h("dl", { class: "facts" }, known.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

export function select(name, options, chosen, attributes = {}) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", { name, ...attributes }, pairs.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

export function failure(error) {
  const faults = error.problem?.errors ?? [{ cause: error.message }];
  return h("div", { class: "failure", role: "alert" }, faultList(faults));
}

export function faultList(faults) {
  return h("ul", {}, faults.map(({ row, field, cause, mend }) => {
    const place = [row && `row ${row}`, field].filter(Boolean).join(", ");
    return h("li", {}, place !== "" && h("strong", {}, `${place}: `), cause, mend && `; ${mend}`);
  }));
}

// A list that fetches its pages. `load(query)` gives a page, and `draw(page)` shows it.
export async function paged(load, draw) {
  const [body, status] = [h("div"), h("span", { class: "muted", role: "status" })];
  let [offset, latest] = [0, 0];
  const turn = (text, step) => h("button", { class: "quiet", onclick: () => refresh(offset + step) }, text);
  const [back, next] = [turn("Previous", -PAGE_SIZE), turn("Next", PAGE_SIZE)];
  let shown;
  async function refresh(start = offset) {
    const ticket = ++latest;
    const page = await load({ limit: PAGE_SIZE, offset: start });
    // Redrawing an unchanged list would only take the keyboard focus away.
    if (ticket !== latest || JSON.stringify(page) === shown) return;
    [offset, shown] = [start, JSON.stringify(page)];
    redraw(body, draw(page));
    show(status, page.total > 0 && `${offset + 1}–${Math.min(offset + PAGE_SIZE, page.total)} of ${count(page.total)}`);
    [back.disabled, next.disabled] = [offset === 0, page.next_offset == null];
    back.hidden = next.hidden = page.total <= PAGE_SIZE;
  }
  await refresh();
  return { element: h("div", {}, body, h("div", { class: "row" }, back, next, status)), refresh };
}

// A form that is busy while `submit` runs, and then shows its result or its faults.
export function form(controls, buttons, submit) {
  const [result, group] = [h("div", { role: "status" }), h("div", { class: "row" }, buttons)];
  async function onsubmit(event) {
    event.preventDefault();
    if (event.target.ariaBusy === "true") return;
    event.target.ariaBusy = "true";
    show(result, h("p", { class: "muted" }, "Working …"));
    show(result, await submit(new FormData(event.target, event.submitter)).catch(failure));
    event.target.ariaBusy = "false";
  }
  return h("form", { onsubmit }, controls, group, result);
}

export async function methodChoice(ticked, without = []) {
  const names = (await methodNames()).filter((name) => !without.includes(name));
  const isVariant = (name) => name.endsWith("-p") || (name.endsWith("s") && names.includes(name.slice(0, -1)));
  const boxes = (wanted) => h("div", { class: "row" }, names.filter(wanted).map((name) =>
    h("label", { class: "choice" }, h("input", { type: "checkbox", name: "methods", value: name, checked: ticked.includes(name) }), name)));
  return h("fieldset", {}, h("legend", {}, "Methods"), boxes((name) => !isVariant(name)),
    h("details", { open: ticked.some(isVariant) }, h("summary", {}, "Seasonal (s) and precipitation (-p) forms"), boxes(isVariant)));
}

export const yearInput = (name, value) => h("input", { name, type: "number", min: 1900, max: 2199, value });

// Calls `step` every so many seconds while the page is in view, until the user leaves it.
export function keepFresh(leaving, step, seconds = 1) {
  let isBusy = false;
  async function refresh() {
    if (isBusy || document.hidden) return;
    isBusy = true;
    const hasFailed = await step().then(() => false, () => true);
    if (!leaving.aborted) document.querySelector("#offline").hidden = !hasFailed;
    isBusy = false;
  }
  if (leaving.aborted) return;
  const timer = setInterval(refresh, 1000 * seconds);
  document.addEventListener("visibilitychange", refresh, { signal: leaving });
  leaving.addEventListener("abort", () => clearInterval(timer));
}

// Like `show`, and keeps the keyboard focus, what is scrolled and what is open.
export function redraw(holder, content) {
  const parts = () => [...holder.querySelectorAll("a, button, details, summary, [tabindex]")];
  const before = parts().map((part) => ({ tag: part.tagName, open: part.open, left: part.scrollLeft, hasFocus: part === document.activeElement }));
  show(holder, content);
  parts().forEach((part, at) => {
    if (before[at]?.tag !== part.tagName) return;
    if (before[at].open) part.open = true;
    if (before[at].left) part.scrollLeft = before[at].left;
    if (before[at].hasFocus) part.focus({ preventScroll: true });
  });
}
