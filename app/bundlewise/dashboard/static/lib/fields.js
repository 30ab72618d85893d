// Form fields that write into an object as they are typed in, and errors that stand beside them.

import { html } from "./dom.js";

let made = 0;

/** `place` is the field's path in the API's errors, such as focal.list_price. */
export function field(label, control, { hint = "", place = "" } = {}) {
  const id = `field-${++made}`;
  control.id = id;
  control.setAttribute("aria-describedby", `${id}-error ${id}-hint`);
  const name = html("label", { for: id }, label);
  return html(
    "div",
    { class: `field ${control.type}` },
    control.type === "checkbox" ? [placed(control, place), name] : [name, placed(control, place)],
    html("small", { id: `${id}-error`, class: "error" }),
    html("small", { id: `${id}-hint` }, hint),
  );
}

function placed(control, place) {
  if (place) control.dataset.place = place;
  return control;
}

export const fields = (...children) => html("div", { class: "fields" }, children);

function input(attributes, value, write) {
  const control = html("input", { ...attributes, autocomplete: "off", input: () => write(control.value.trim()) });
  control.value = value ?? "";
  return control;
}

/** A blank field is left out of the request. */
export const text = (object, name, attributes = {}) =>
  input({ type: "text", ...attributes }, object[name], (value) => (object[name] = value || undefined));

/** The service reads the amount. A number field would drop the comma of 141,20 without a word. */
export const amount = (object, name, attributes = {}) => text(object, name, { inputmode: "decimal", ...attributes });

/** Shows a number in another unit than the API's, such as minutes or percent. */
export function scaled(object, name, unit, attributes = {}) {
  const convert = (value, factor) => Number((value * factor).toPrecision(12));
  const pattern = String.raw`\s*(\d+\.?\d*|\.\d+)\s*`;
  const control = input(
    { type: "text", inputmode: "decimal", pattern, title: "A number, such as 7.5", ...attributes },
    object[name] && convert(object[name], 1 / unit),
    (value) => {
      control.setCustomValidity(Number(value) > attributes.max ? `It must be at most ${attributes.max}.` : "");
      object[name] = value ? convert(Number(value), unit) : undefined;
    },
  );
  return control;
}

export const percentage = (object, name) => scaled(object, name, 0.01, { max: 100 });

/** `options` are pairs of a value and its label. */
export function choice(object, name, options, changed = () => {}) {
  const change = () => {
    object[name] = control.value || undefined;
    changed();
  };
  const control = html(
    "select",
    { change },
    options.map(([value, label]) => html("option", { value }, label)),
  );
  control.value = object[name] ?? "";
  return control;
}

export const tick = (object, name) =>
  html("input", { type: "checkbox", checked: object[name], change: (event) => (object[name] = event.target.checked) });

// These map the API's field names to the forms' words.
const WORDS = {
  min_price: "the lowest price",
  max_price: "the highest price",
  list_price: "the list price",
  price_step: "the price step",
};
const inOurWords = (message) =>
  message
    .replace(/\b(min_price|max_price|list_price|price_step)\b/g, (name) => WORDS[name])
    .replace("after to.", "after the end.")
    .replace(/^(?=(must|is|takes|needs) )/, "This ");

/** Runs a request. Each part of its error, "place: message", goes beside the field of that place. The rest is thrown on. */
export async function withErrorsBeside(form, request) {
  const controls = [...form.querySelectorAll("[data-place]")];
  const mark = (control, message) => {
    control.setAttribute("aria-invalid", String(Boolean(message)));
    control.parentElement.querySelector(".error").textContent = message.charAt(0).toUpperCase() + message.slice(1);
  };
  controls.forEach((control) => mark(control, ""));
  try {
    return await request();
  } catch (error) {
    const rest = error.message.split(/(?<=[.?]) (?=[a-z_]+(?:\.[^:]+)?: )/).filter((part) => {
      const control = controls.findLast((each) => [": ", "."].some((end) => part.startsWith(each.dataset.place + end)));
      if (control) mark(control, inOurWords(part.slice(part.indexOf(": ", control.dataset.place.length) + 2)));
      return !control;
    });
    const first = form.querySelector("[aria-invalid=true]");
    // Focus after the scroll to the message below.
    if (first) setTimeout(() => first.focus());
    throw new Error(rest.join(" ") || "Please correct the marked fields.", { cause: error });
  }
}
