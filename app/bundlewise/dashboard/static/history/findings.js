// What the check of a file found, and the options that settle how it is read.

import { Button } from "../lib/actions.js";
import { Choice, Text } from "../lib/fields.js";
import { counted } from "../lib/format.js";
import { Notice, Table } from "../lib/parts.js";
import { html } from "../lib/view.js";

const DETECT = ["", "Work it out"];
/** Each option's label, and its choices unless it is typed. */
const OPTIONS = {
  blank_outcome: {
    label: "A blank outcome means",
    choices: [
      ["", "Not known"],
      ["declined", "Declined"],
    ],
  },
  price_per: {
    label: "Prices are per",
    choices: [DETECT, ["total", "Total, for the whole stay or party"], ["unit", "Unit, such as one night"]],
  },
  repeated_ids: {
    label: "Rows with one id and stay are",
    choices: [DETECT, ["add", "Several rooms"], ["once", "One room, paid in parts"]],
  },
  tax: { label: "Tax in the prices", choices: [DETECT, ["included", "Included"], ["excluded", "Excluded"]] },
  decimal: {
    label: "Decimal mark",
    choices: [DETECT, ["point", "Point, as in 1,234.50"], ["comma", "Comma, as in 1.234,50"]],
  },
  date_order: {
    label: "Order of dates",
    choices: [DETECT, ["dmy", "Day, month, year"], ["mdy", "Month, day, year"], ["ymd", "Year, month, day"]],
  },
  header_row: { label: "Row of the headers" },
  encoding: { label: "Encoding" },
};
const OTHER_LABELS = { sheet: "Sheet", columns: "Read as", words: "What the words mean" };

/** The service names an option between backticks. Here it gets the label of its control. */
export const withOurLabels = (detail) =>
  detail
    .replace("send it again with `trust`", "choose “Trust…” in the list of imports")
    .replace("send the file again with `sheet`", "choose it under `sheet`")
    .replace(/If each is a room, .*/, "Say under `repeated_ids` whether they are rooms or instalments.")
    .replace(/(?<=`date_order`) to [dmy]{3}( or [dmy]{3})*/, "")
    .replace(/`([a-z_]+)`/g, (whole, name) => `“${OPTIONS[name]?.label ?? OTHER_LABELS[name] ?? name}”`);

/** @param {{at: Function, file?: FileColumns}} props */
export function ReadingOptions({ at, file }) {
  const examples = { header_row: file?.header_row, encoding: "such as cp1252" };
  const field = ([name, { label, choices = null }]) =>
    choices
      ? html`<${Choice} label=${label} options=${choices} ...${at(name)} />`
      : html`<${Text} label=${label} placeholder=${examples[name]} ...${at(name)} />`;
  return html`
    <details id="reading">
      <summary>How to read the file</summary>
      <div class="fields">${Object.entries(OPTIONS).map(field)}</div>
    </details>
  `;
}

function goToOption(name) {
  const options = document.querySelector("details#reading");
  options.setAttribute("open", "");
  /** @type {HTMLElement} */ (options.querySelector(`[data-place=${name}]`)).focus();
}

/** @param {Finding} finding */
const inWords = ({ detail, option }) =>
  html`${withOurLabels(detail)}${option in OPTIONS && html` <${Button} kind="link" onClick=${() => goToOption(option)}>Change this<//>`}`;

/** @param {Finding} finding */
const placeOf = ({ row, header }) => [row && `row ${row}`, header && `column ${header}`].filter(Boolean).join(", ");

/** @param {{findings: Finding[]}} props */
export const Findings = ({ findings }) =>
  findings.map((each) => {
    const title = placeOf(each) && `In ${placeOf(each)}:`;
    return html`<${Notice} kind=${each.severity === "warning" ? "warn" : "bad"} title=${title}>${inWords(each)}<//>`;
  });

/** The service lists the first errors, and counts them all. @param {{findings: Finding[], errors: number}} props */
export function Refusal({ findings, errors }) {
  const isByRow = findings.some(({ row }) => row);
  const cells = (each) => [each.row ?? "–", each.header ?? "–", inWords(each)];
  return html`
    <div class="stack" role="alert">
      ${
        isByRow
          ? html`
            <${Notice} kind="bad" title="The check found ${counted(errors, "error")}.">
              Correct the file and choose it again. Your choice of columns is kept.
            <//>
            <${Table} kind="text" label="Errors" headings=${["Row", "Column", "Error"]} rows=${findings.map(cells)} />
          `
          : html`<${Findings} findings=${findings} />`
      }
    </div>
  `;
}
