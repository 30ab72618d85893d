// The packages of an offer. One is made by ticking its parts.

import { useErrorsAt } from "../lib/actions.js";
import { EditableList, Figure, Text, Tick } from "../lib/fields.js";
import { Card } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { besideControl } from "../lib/words.js";
import { AMOUNT_LABELS, PACKAGE_AMOUNTS } from "./draft.js";

const MOST_PACKAGES = 8;

/** The props of an extra's name field. Its packages keep it while it is renamed. */
export function nameOfExtra(at, index) {
  const [whole, field] = [at(), at("ancillaries", index, "name")];
  function onChange(name) {
    const { ancillaries, packages } = whole.value;
    const isShared = ancillaries.filter((each) => each.name === field.value).length > 1;
    const renamed = (part) => (part !== field.value ? part : isShared ? [part, name] : name);
    whole.onChange({
      ...whole.value,
      ancillaries: ancillaries.with(index, { ...ancillaries[index], name }),
      packages: packages.map((each) => ({ ...each, includes: each.includes.flatMap(renamed) })),
    });
  }
  return { ...field, onChange };
}

function Parts({ names, place, value: parts, onChange }) {
  const errors = useErrorsAt(place).map((error) => besideControl(error));
  const tick = (name) => html`
    <${Tick} label=${name} value=${parts.includes(name)}
      onChange=${(isIn) => onChange(isIn ? [...parts, name] : parts.filter((each) => each !== name))} />
  `;
  return html`
    <fieldset data-place=${place} aria-invalid=${errors.length > 0} tabindex="-1">
      <legend>It holds</legend>
      <div class="row">${names.map(tick)}</div>
      <small class="error">${errors.join(" ") || null}</small>
    </fieldset>
  `;
}

export function PackageFields({ at }) {
  const names = [...new Set(at("ancillaries").value.map(({ name }) => name))].filter((name) => name?.trim());
  const amount = (index, name) => html`
    <${Figure} label=${AMOUNT_LABELS[name]} placeholder=${name === "list_price" ? "" : "optional"} ...${at("packages", index, name)} />
  `;
  const fields = (index) => html`
    <div class="stack">
      <div class="fields product">
        <${Text} label="Name" ...${at("packages", index, "name")} />
        ${PACKAGE_AMOUNTS.map((name) => amount(index, name))}
      </div>
      <${Parts} names=${names} ...${at("packages", index, "includes")} />
    </div>
  `;
  return html`
    <${Card} title="Packages">
      <p class="quiet">
        A package, such as Plus with a bag and a seat, is shown beside the plain product, and its parts stay on sale.
        Price it by what it adds. It never costs more than its parts, and an offer with packages never forces a bundle.
      </p>
      <${EditableList} noun="package" most=${names.length && MOST_PACKAGES} blank=${{ includes: [] }} ...${at("packages")}>${fields}<//>
      ${
        at("packages").value.length > 1 &&
        html`
        <div class="fields">
          <${Figure} label="Packages shown at once" placeholder="all" ...${at("packages_shown")}
            hint="Each customer then sees those that earn most from them." />
        </div>
      `
      }
    <//>
  `;
}
