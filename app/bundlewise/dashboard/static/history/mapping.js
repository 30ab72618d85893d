// Which of a file's columns is which. The choices are kept by header, so that they also serve for a corrected file.

import { Select } from "../lib/fields.js";
import { Table } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

const nameOf = ({ header, number }) => header || `Column ${number}`;

/** Headers may repeat, so each is counted among its like. @param {FileColumns["columns"]} columns */
const keysOf = (columns) =>
  columns.map(
    (column, index) =>
      `${columns.slice(0, index).filter(({ header }) => header === column.header).length} ${nameOf(column)}`,
  );

/** Gives what each column is read as, and a function to choose that. @param {FileColumns} [file] */
export function useMapping(offerName, file) {
  const storageName = `bundlewise-mapping ${offerName}`;
  const [remembered, setRemembered] = useState(() => JSON.parse(sessionStorage.getItem(storageName)) ?? {});
  const { columns = [], choices = [] } = file ?? {};
  const keys = keysOf(columns);
  const chosen = keys.map((key) => (["", ...choices].includes(remembered[key]) ? remembered[key] : null));
  // Each of our columns takes only one of the file's, and a choice outranks a guess.
  const wanted = columns.map(
    ({ read_as: guess }, index) => chosen[index] ?? (chosen.includes(guess) ? "" : (guess ?? "")),
  );
  const readAs = wanted.map((ours, index) => (wanted.indexOf(ours) === index ? ours : ""));

  function choose(index, ours) {
    const rivals = keys.filter((_, other) => ours && chosen[other] === ours).map((key) => [key, ""]);
    const next = { ...remembered, ...Object.fromEntries(rivals), [keys[index]]: ours };
    sessionStorage.setItem(storageName, JSON.stringify(next));
    setRemembered(next);
  }
  const option = JSON.stringify(
    Object.fromEntries(columns.map((column, index) => [`#${column.number}`, readAs[index]])),
  );
  return { readAs, choose, option };
}

/** @param {{file: FileColumns, mapping: ReturnType<typeof useMapping>}} props */
export function MappingTable({ file, mapping }) {
  const options = [["", "Leave it out"], ...file.choices.map((name) => [name, name])];
  const cells = (column, index) => [
    nameOf(column),
    html`<small>${column.examples.join(" · ")}</small>`,
    html`
      <${Select} aria-label="Read ${nameOf(column)} as" options=${options} value=${mapping.readAs[index]}
        onChange=${(ours) => mapping.choose(index, ours)} />
    `,
  ];
  return html`
    <h3>Match the columns</h3>
    <p class="quiet">A column that ends in _price has the price that was shown, and one that ends in _bought says yes or no. For a list of bookings, match time (when it was booked) and arrival instead.</p>
    <${Table} kind="text" headings=${["Your column", "Examples", "Read as"]} rows=${file.columns.map(cells)} />
  `;
}
