// Importing a file in three steps: match its columns, see a dry run, and confirm.

import { PricesTable } from "../editor/effect.js";
import { Button, changing, Outcome, useAction } from "../lib/actions.js";
import { call, offerPath } from "../lib/api.js";
import { binding, Choice, FileField } from "../lib/fields.js";
import { count, counted } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Card, Notice } from "../lib/parts.js";
import { html, useRef, useState } from "../lib/view.js";
import { Findings, ReadingOptions, Refusal } from "./findings.js";
import { MappingTable, useMapping } from "./mapping.js";

const EMPTY = html`<${Notice} kind="warn" role="alert">There is no table here. Choose another sheet or file.<//>`;

/** @param {ImportResult} result */
function tally({ imported, replaced, skipped }, verb) {
  const corrections = replaced
    ? ` Of these, ${counted(replaced, "row")} ${replaced === 1 ? "corrects" : "correct"} an earlier import.`
    : "";
  return `${counted(imported, "row")} ${verb}${skipped ? `, and ${count(skipped)} skipped` : ""}.${corrections}`;
}

/** A file that is refused shows all of its errors. */
const Checked = ({ load, children }) =>
  load.error?.findings
    ? html`<${Refusal} findings=${load.error.findings} errors=${load.error.errorCount} />`
    : html`<${Loaded} load=${load}>${children}<//>`;

function DryRun({ offer, post, options, button }) {
  const load = useLoad(() => post("/history", { ...options, dry_run: "true" }), [options], { once: true });
  /** @param {ImportResult} result */
  const show = (result) => html`
    <p><b>${tally(result, "would be imported")}</b> Nothing has been stored yet.</p>
    ${result.held && html`<${Notice} kind="bad" title="This file would be held.">It would be stored, but not learned from until you trust it.<//>`}
    <${Findings} findings=${result.findings.filter(({ option }) => !result.held || option !== "trust")} />
    ${
      result.prices &&
      html`
      <${PricesTable} currency=${offer.currency}
        columns=${[
          ["Learned, now", result.prices_before],
          [result.held ? "If you trust it" : "After the import", result.prices],
        ]} />
      <p class="quiet">These are the prices for a typical customer, without a bundle or the ramp.</p>
    `
    }
    ${result.imported > 0 && html`<div class="row">${button(`Import ${counted(result.imported, "row")}`)}</div>`}
  `;
  return html`<div class="stack" aria-live="polite"><h3>Dry run</h3><${Checked} load=${load}>${show}<//></div>`;
}

/** It is made anew for each file. */
function Steps({ offer, file, imports, storing, onStored }) {
  const [options, setOptions] = useState({});
  const post = (route, query) => call("POST", offerPath(offer.name, route, query), file);
  const [sheet, setSheet] = useState("");
  const layout = { sheet, encoding: options.encoding, header_row: options.header_row };
  const load = useLoad(() => post("/columns", layout), [layout], { once: true });
  // A sheet that cannot be read must not take the list of sheets away.
  const sheets = useRef([]);
  sheets.current = load.data?.sheets ?? sheets.current;
  const mapping = useMapping(offer.name, load.data);
  const all = {
    ...options,
    sheet: sheet || load.data?.sheet,
    header_row: load.data?.header_row,
    columns: mapping.option,
    words: mapping.wordsOption,
    name: file.name,
  };
  // A check holds for these choices, beside these imports.
  const state = JSON.stringify([all, imports?.map((each) => [each.import_id, each.held])]);
  const [checked, setChecked] = useState({ state: "", turn: 0 });

  const store = () => storing.run(async () => onStored(await changing(post("/history", all))));
  const button = (label) => html`<${Button} kind="primary" isBusy=${storing.isBusy} onClick=${store}>${label}<//>`;
  const columns = (found) => html`
    <${MappingTable} offer=${offer} file=${found} mapping=${mapping} />
    <div class="row"><${Button} onClick=${() => setChecked({ state, turn: checked.turn + 1 })}>Check the file<//></div>
    ${checked.state === state && html`<${DryRun} key=${checked.turn} offer=${offer} post=${post} options=${all} button=${button} />`}
  `;
  return html`
    <${ReadingOptions} at=${binding(options, setOptions)} file=${load.data} />
    ${
      sheets.current.length > 1 &&
      html`
      <div class="fields"><${Choice} label="Sheet" options=${sheets.current.map((name) => [name, name])} value=${all.sheet} onChange=${setSheet} /></div>
    `
    }
    <${Checked} load=${load}>${(found) => (found.columns.length ? columns(found) : EMPTY)}<//>
  `;
}

/** @param {{offer: Offer, imports?: Import[]}} props */
export function Upload({ offer, imports }) {
  const [{ file, turn }, setChosen] = useState({ file: undefined, turn: 0 });
  const [stored, setStored] = useState(null);
  const storing = useAction();
  function choose(next) {
    setChosen({ file: next, turn: turn + 1 });
    setStored(null);
    storing.clear();
  }
  function onStored(result) {
    choose(undefined);
    setStored(result);
  }
  // The message lasts only while the list has the import as it was stored.
  const isListed = imports?.some((each) => each.import_id === stored?.import_id && each.held === stored.held);
  return html`
    <${Card} title="Import past offers or bookings">
      <${FileField} label="File" accept=".csv,.tsv,.txt,.xlsx,.xls,.ods" value=${file} onChange=${choose}
        hint="A CSV file or a workbook. To teach prices, it needs a row for each offer that a customer saw, bought or not. A list of bookings counts in the calendar, and teaches when your dates fill up." />
      ${file && html`<${Steps} key=${turn} ...${{ offer, file, imports, storing, onStored }} />`}
      <${Outcome} of=${storing} />
      ${
        isListed &&
        html`
        <${Notice} role="status" kind=${stored.held ? "warn" : ""} title=${tally(stored, "imported")}>
          ${stored.held && "The import is held, and is not learned from."}
        <//>
      `
      }
    <//>
  `;
}
