import { fill, html } from "./dom.js";
import { button, row, stack } from "./parts.js";

export function editableList(entries, { noun, most, blank, fieldsOf }) {
  const node = stack();
  const change = (act, focusOn) => () => {
    act();
    draw();
    node.dispatchEvent(new Event("input", { bubbles: true }));
    /** @type {HTMLElement} */ (node.querySelector(focusOn()))?.focus();
  };
  const group = (entry, index) => {
    const redraw = change(
      () => {},
      () => `fieldset:nth-child(${index + 1}) select`,
    );
    const remove = button(
      "Remove",
      change(
        () => entries.splice(index, 1),
        () => ":scope > .row button",
      ),
      "small",
    );
    return html(
      "fieldset",
      { class: "entry", "aria-label": `${noun} ${index + 1}` },
      fieldsOf(entry, index, redraw),
      remove,
    );
  };
  const add = button(
    `Add ${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}`,
    change(
      () => entries.push(blank()),
      () => "fieldset:last-of-type input",
    ),
  );
  const draw = () => fill(node, entries.map(group), entries.length < most && row(add));
  draw();
  return node;
}
