// Form controls. Each takes a `value` and an `onChange`, and a `place`: its field's path in the API's errors.

import { useErrorsAt } from "./actions.js";
import { PLAIN, rounded } from "./numbers.js";
import { html, useId, useLayoutEffect, useRef } from "./view.js";
import { besideControl } from "./words.js";

const own = (object, name) => (object && Object.hasOwn(object, name) ? object[name] : undefined);

function withValue(object, path, value) {
  if (!path.length) return value;
  const [name, ...rest] = path;
  const inner = withValue(own(object, name), rest, value);
  return Array.isArray(object) ? object.with(name, inner) : { ...object, [name]: inner };
}

/** Gives `at`, which makes the props that tie a control to a path in a form's values: at("focal", "cost"). */
export const binding =
  (values, setValues) =>
  (...path) => ({
    place: path.join("."),
    value: path.reduce(own, values),
    onChange: (value) => setValues(withValue(values, path, value)),
  });

function Field({ label, hint = "", place = "", unit = PLAIN, kind = "", control }) {
  const id = useId();
  const errors = useErrorsAt(place).map((error) => besideControl(error, unit));
  const node = control({
    id,
    "data-place": place || undefined,
    "aria-invalid": errors.length > 0,
    "aria-describedby": `${id}-notes`,
  });
  const name = html`<label for=${id}>${label}</label>`;
  return html`
    <div class="field ${kind}">
      ${kind === "checkbox" ? [node, name] : [name, node]}
      <div class="notes" id="${id}-notes">
        <small class="error">${errors.join(" ") || null}</small>
        <small>${hint || null}</small>
      </div>
    </div>
  `;
}

/** Other props go to the input element. */
export function Text({ label, hint, place, unit, value, onChange, ...rest }) {
  const control = (props) => html`
    <input type="text" autocomplete="off" value=${value ?? ""} onInput=${(event) => onChange(event.target.value)}
      ...${props} ...${rest} />
  `;
  return html`<${Field} ...${{ label, hint, place, unit, control }} />`;
}

/** It is a text field, since a number field drops the comma of 141,20 without a word. A Reader reads it. */
export function Figure({ value, unit = PLAIN, ...rest }) {
  const shown = typeof value === "number" && unit !== PLAIN ? rounded(value / unit.size) : value;
  return html`<${Text} inputmode="decimal" value=${shown} unit=${unit} ...${rest} />`;
}

export function Lines({ value, onChange, ...rest }) {
  const control = (props) =>
    html`<textarea rows="3" value=${value ?? ""} onInput=${(event) => onChange(event.target.value)} ...${props} />`;
  return html`<${Field} control=${control} ...${rest} />`;
}

/** `options` are pairs of a value and its label. */
export const Select = ({ value, onChange, options, ...rest }) => html`
  <select value=${value ?? ""} onInput=${(event) => onChange(event.target.value)} ...${rest}>
    ${options.map(([each, label]) => html`<option value=${each}>${label}</option>`)}
  </select>
`;

export function Choice({ value, onChange, options, ...rest }) {
  const control = (props) => html`<${Select} ...${{ value, onChange, options }} ...${props} />`;
  return html`<${Field} control=${control} ...${rest} />`;
}

export function Tick({ value, onChange, ...rest }) {
  const control = (props) =>
    html`<input type="checkbox" checked=${Boolean(value)} onInput=${(event) => onChange(event.target.checked)} ...${props} />`;
  return html`<${Field} kind="checkbox" control=${control} ...${rest} />`;
}

/** A click empties it, since a browser reports no change when a corrected file of the same name is chosen. */
export function FileField({ accept, value, onChange, ...rest }) {
  const node = useRef();
  useLayoutEffect(() => void (value || (node.current.value = "")), [value]);
  const control = (props) => html`
    <input type="file" ref=${node} accept=${accept} onClick=${() => onChange(undefined)}
      onChange=${(event) => onChange(event.target.files[0])} ...${props} />
  `;
  return html`<${Field} kind="file" control=${control} ...${rest} />`;
}

/** A list whose entries can be added and removed. Its child is a function from an index to that entry's fields. */
export function EditableList({ noun, most, blank, value: entries, onChange, children: fieldsOf }) {
  const [node, toFocus] = [useRef(), useRef()];
  useLayoutEffect(() => {
    if (!toFocus.current) return;
    node.current.querySelector(toFocus.current)?.focus();
    toFocus.current = null;
    node.current.dispatchEvent(new Event("input", { bubbles: true }));
  });
  const change = (next, selector) => (event) => {
    if (event.detail > 1 && next.length < entries.length) return;
    toFocus.current = selector;
    onChange(next);
  };
  const add = change([...entries, blank], ":scope > fieldset:last-of-type input");
  const entry = (_, index) => html`
    <fieldset class="entry" aria-label="${noun} ${index + 1}">
      ${fieldsOf(index)}
      <button type="button" class="small" onClick=${change(entries.toSpliced(index, 1), ":scope > .row button")}>Remove</button>
    </fieldset>
  `;
  return html`
    <div class="stack" ref=${node}>
      ${entries.map(entry)}
      <div class="row">
        ${entries.length < most && html`<button type="button" onClick=${add}>Add ${/^[aeiou]/.test(noun) ? "an" : "a"} ${noun}</button>`}
      </div>
    </div>
  `;
}
