// Elements are built from nodes and text, never from markup, so a tenant's text can only ever be text.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(Infinity).filter((child) => child !== null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves a select alone unless its options have changed, so that a refresh does not close it. */
export function setOptions(select, values) {
  if (JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(values)) return;
  const chosen = select.value;
  select.replaceChildren(...values.map((value) => html("option", { value }, value)));
  if (values.includes(chosen)) select.value = chosen;
}
