// Components shared by all pages.

import { fill, html } from "./dom.js";

export const quiet = (...text) => html("p", { class: "quiet" }, text);
export const stack = (...children) => html("div", { class: "stack" }, children);
export const row = (...children) => html("div", { class: "row" }, children);
export const card = (title, ...children) =>
  html("section", { class: "card stack" }, title && html("h2", {}, title), children);
export const badge = (kind, text) => html("span", { class: `badge ${kind}` }, text);
export const notice = (kind, title, ...detail) =>
  html("p", { class: `notice ${kind}` }, title && html("b", {}, title, " "), detail);
export const bullets = (lines) =>
  html(
    "ul",
    {},
    lines.map((line) => html("li", {}, line)),
  );
export const button = (text, click, kind = "") => html("button", { type: "button", class: kind, click }, text);
export const offerLink = (name, tab = "results") => `#/offers/${encodeURIComponent(name)}/${tab}`;

/** The first cell of a row names it. On a narrow screen each row becomes a block, with the headings beside its cells. */
export function table(headings, rows, kind = "") {
  const cell = (content, index) =>
    index
      ? html("td", { "data-heading": headings[index] }, html("div", {}, content))
      : html("th", { scope: "row" }, content);
  return html(
    "table",
    { class: kind },
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        headings.map((heading) => html("th", { scope: "col" }, heading)),
      ),
    ),
    html(
      "tbody",
      {},
      rows.map((cells) => html("tr", {}, cells.map(cell))),
    ),
  );
}

/** Shows the results of actions. `guard` makes a listener that runs one at a time. */
export function messages() {
  const node = html("div", { class: "stack", role: "alert" });
  let isBusy = false;
  const guard = (act) => async (event) => {
    event.preventDefault();
    if (isBusy) return;
    const source = event.submitter ?? event.currentTarget;
    isBusy = true;
    source.setAttribute("aria-busy", "true");
    fill(node);
    try {
      await act();
    } catch (error) {
      fill(node, notice("bad", "", error.message));
      node.scrollIntoView({ block: "nearest" });
    } finally {
      isBusy = false;
      source.removeAttribute("aria-busy");
    }
  };
  return { node, guard, say: (...content) => fill(node, content) };
}

/** Asks before it acts. If `act` fails, the dialog stays open and says why. */
export function confirm(title, content, verb, act, kind = "primary") {
  const told = messages();
  const submit = told.guard(async () => {
    await act();
    dialog.close();
  });
  const buttons = row(
    html("button", { class: kind }, verb),
    button("Cancel", () => dialog.close()),
  );
  const dialog = html(
    "dialog",
    { "aria-label": title, close: () => dialog.remove() },
    html(
      "form",
      { class: "stack", submit },
      html("h2", { tabindex: -1, autofocus: true }, title),
      content,
      told.node,
      buttons,
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
}
