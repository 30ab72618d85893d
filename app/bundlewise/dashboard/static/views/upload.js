// Importing a file in three steps: match its columns, see a dry run, and confirm.

import { pricesTable } from "../editor/effect.js";
import { call, offerPath } from "../lib/api.js";
import { fill, html } from "../lib/dom.js";
import { choice, field, fields, text } from "../lib/fields.js";
import { count, counted } from "../lib/format.js";
import { button, card, messages, notice, quiet, row, stack, table } from "../lib/parts.js";

const DETECT = ["", "Work it out"];

// The service's messages use the names of its options.
const readingFields = (options, encoding) => [
  field(
    "A blank outcome means",
    choice(options, "blank_outcome", [
      ["", "Not known"],
      ["declined", "Declined"],
    ]),
    { hint: "blank_outcome" },
  ),
  field(
    "Decimal mark",
    choice(options, "decimal", [DETECT, ["point", "Point, as in 1,234.50"], ["comma", "Comma, as in 1.234,50"]]),
    { hint: "decimal" },
  ),
  field(
    "Order of dates",
    choice(options, "date_order", [
      DETECT,
      ["dmy", "Day, month, year"],
      ["mdy", "Month, day, year"],
      ["ymd", "Year, month, day"],
    ]),
    { hint: "date_order" },
  ),
  field("Encoding", encoding, { hint: "Set it before you match the columns." }),
];

const nameOf = ({ header, number }) => header || `Column ${number}`;

/** @param {ImportResult} result */
const tally = ({ imported, skipped }, verb) =>
  `${counted(imported, "row")} ${verb}${skipped ? `, and ${count(skipped)} skipped` : ""}.`;

/** @param {Shown} shown */
export function uploadCard(shown) {
  const [reading, mapping, outcome, told] = [stack(), stack(), stack(), messages()];
  // Lock the choices during a request, since its answer depends on them.
  const step = (act) =>
    told.guard(async () => {
      const focused = /** @type {HTMLElement} */ (document.activeElement);
      choicesMade.inert = true;
      await act().finally(() => {
        choicesMade.inert = false;
        focused.focus({ preventScroll: true });
      });
    });
  const picker = html("input", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", change: step(openFile) });

  async function openFile() {
    const options = {};
    const encoding = text(options, "encoding", {
      placeholder: "such as cp1252",
      change: step(() => readHeaders(options)),
    });
    fill(
      reading,
      picker.files.length > 0 &&
        html("details", {}, html("summary", {}, "How to read the file"), fields(readingFields(options, encoding))),
    );
    await readHeaders(options);
  }

  function post(route, options) {
    const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
    return call("POST", offerPath(shown.offer.name, `/${route}?${query}`), picker.files[0]);
  }

  async function readHeaders(options) {
    fill(mapping);
    fill(outcome);
    if (!picker.files.length) return;
    /** @type {FileColumns} */
    const { sheets, sheet, columns, choices } = await post("columns", options);
    options.sheet = sheet;
    const ours = [["", "Leave it out"], ...choices.map((name) => [name, name])];
    const controls = columns.map((column) => {
      const control = choice(column, "read_as", ours, () => claim(control));
      control.ariaLabel = `Read ${nameOf(column)} as`;
      return control;
    });
    // Each field takes only one column.
    const claim = (control) =>
      controls
        .filter((other) => other !== control && other.value === control.value)
        .forEach((other) => (other.value = ""));
    const cells = (column, index) => [nameOf(column), html("small", {}, column.examples.join(" · ")), controls[index]];
    // Columns go by position, since headers may repeat or be blank.
    const check = () =>
      dryRun({
        ...options,
        columns: JSON.stringify(
          Object.fromEntries(columns.map((column, index) => [`#${column.number}`, controls[index].value])),
        ),
      });
    const sheetChoice = choice(
      options,
      "sheet",
      sheets.map((name) => [name, name]),
    );
    sheetChoice.addEventListener(
      "change",
      step(() => readHeaders(options)),
    );
    const form = html(
      "form",
      { class: "stack", submit: step(check) },
      sheets.length > 1 && fields(field("Sheet", sheetChoice)),
      html("h3", {}, "Match the columns"),
      quiet("A column that ends in _price has the price that was shown, and one that ends in _bought says yes or no."),
      table(["Your column", "Examples", "Read as"], columns.map(cells), "text"),
      row(html("button", {}, "Check the file")),
    );
    fill(mapping, form);
  }

  async function dryRun(options) {
    fill(outcome);
    /** @type {ImportResult} */
    const result = await post("history", { ...options, dry_run: "true" });
    const { held, warnings, prices, prices_before: before } = result;
    const prospect = held ? "If you trust it" : "After the import";
    fill(
      outcome,
      html("h3", {}, "Dry run"),
      html("p", {}, html("b", {}, tally(result, "would be imported")), " Nothing has been stored yet."),
      held && notice("bad", "This file would be held.", "It would be stored, but not learned from until you trust it."),
      warnings.map((warning) => notice("warn", "", warning)),
      prices && [
        pricesTable(
          [
            ["Learned, now", before],
            [prospect, prices],
          ],
          shown.offer.currency,
        ),
        quiet("These are the prices for a typical customer, without a bundle or the ramp."),
      ],
      result.imported > 0 &&
        row(
          button(
            `Import ${counted(result.imported, "row")}`,
            step(() => store(options)),
            "primary",
          ),
        ),
    );
    outcome.scrollIntoView({ block: "nearest" });
  }

  async function store(options) {
    /** @type {ImportResult} */
    const result = await post("history", options);
    picker.value = "";
    await openFile();
    told.say(
      notice(
        result.held ? "warn" : "",
        tally(result, "imported"),
        result.held && "The import is held, and is not learned from.",
      ),
    );
    await shown.reload();
    setTimeout(() => picker.focus({ preventScroll: true }));
  }

  const hint =
    "A CSV file or an Excel workbook (.xlsx), with one row for each offer that a customer saw. It must include those who did not buy.";
  const choicesMade = html(
    "div",
    { class: "stack", input: () => fill(outcome) },
    field("File", picker, { hint }),
    reading,
    mapping,
  );
  return card("Import past offers", choicesMade, told.node, outcome);
}
