// Which of a file's columns is which. The choices are kept by header, so that they also serve for the next file.

import { Choice, Select, Text } from "../lib/fields.js";
import { Table } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

/** What our columns hold. The rest are those of an export, which match by themselves. */
const MEANINGS = {
  time: "When it was searched for or booked",
  quote_id: "The row's id",
  item: "The item that was bought",
  arrival: "Day of arrival",
  departure: "Day of departure",
  nights: "Number of nights",
  room_type: "Room type",
  rooms: "Number of rooms",
  status: "Status of the booking",
  commission: "Commission",
  order_channel: "Channel that sold it",
  cancelled: "Whether it was cancelled",
  cancelled_at: "When it was cancelled",
  refunded: "Refund",
  currency: "Currency",
};
/** @returns {[string, string][]} */
const meaningsFor = (product) => [
  [`${product}_price`, `Price shown for ${product}`],
  [`${product}_bought`, `Whether ${product} was bought`],
  [`${product}_list_price`, `List price of ${product}`],
  [`${product}_quantity`, `Quantity of ${product}`],
  [`${product}_units`, `How many of ${product} were bought`],
];

/** A label ends with our name for the column, which the check's findings use. @param {Offer} offer */
function optionsOf({ focal, ancillaries, packages, covariates }, choices) {
  const meanings = new Map([
    ...[focal, ...ancillaries, ...packages, { name: "bundle" }].flatMap(({ name }) => meaningsFor(name)),
    ...Object.entries(MEANINGS),
    ...Object.keys(covariates).map((name) => /** @type {const} */ ([name, "Customer detail"])),
  ]);
  const explained = [...meanings].filter(([name]) => choices.includes(name));
  return [
    ["", "Leave it out"],
    ...explained.map(([name, meaning]) => [name, `${meaning} (${name})`]),
    ...choices.filter((name) => !meanings.has(name)).map((name) => [name, name]),
  ];
}

const nameOf = ({ header, number }) => header || `Column ${number}`;

/** Headers may repeat, so each is counted among its like. @param {FileColumns["columns"]} columns */
const keysOf = (columns) =>
  columns.map(
    (column, index) =>
      `${columns.slice(0, index).filter(({ header }) => header === column.header).length} ${nameOf(column)}`,
  );

function useRemembered(name) {
  const [value, setValue] = useState(() => JSON.parse(localStorage.getItem(name)) ?? {});
  function remember(next) {
    localStorage.setItem(name, JSON.stringify(next));
    setValue(next);
  }
  return [value, remember];
}

const AS_WRITTEN = ["", "As written"];
const ANSWERS = [AS_WRITTEN, ["yes", "Yes"], ["no", "No"]];
const STATUSES = [AS_WRITTEN, ["booked", "Booked"], ["cancelled", "Cancelled"], ["no_show", "No-show"]];
const hasWords = (ours) => /_bought$|^(cancelled|status|room_type)$/.test(ours);

/** Gives what each column and word is read as, and functions to choose that. @param {FileColumns} [file] */
export function useMapping(offerName, file) {
  const [remembered, remember] = useRemembered(`bundlewise-mapping ${offerName}`);
  const [meanings, rememberMeanings] = useRemembered(`bundlewise-words ${offerName}`);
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
    remember({ ...remembered, ...Object.fromEntries(rivals), [keys[index]]: ours });
  }
  const words = columns.flatMap((column, index) =>
    (hasWords(readAs[index]) ? column.words : []).map((word) => {
      const key = JSON.stringify([keys[index], readAs[index], word]);
      const explain = (meaning) => rememberMeanings({ ...meanings, [key]: meaning });
      return { column, ours: readAs[index], word, meaning: meanings[key] ?? "", explain };
    }),
  );
  const explained = (ours) =>
    Object.fromEntries(words.filter((a) => a.ours === ours && a.meaning).map((a) => [a.word, a.meaning]));
  const wordsOption = JSON.stringify(Object.fromEntries(readAs.filter(hasWords).map((a) => [a, explained(a)])));
  const option = JSON.stringify(
    Object.fromEntries(columns.map((column, index) => [`#${column.number}`, readAs[index]])),
  );
  return { readAs, choose, option, words, wordsOption };
}

/** @param {{words: ReturnType<typeof useMapping>["words"]}} props */
function Words({ words }) {
  function field({ column, ours, word, meaning, explain }) {
    const props = { label: `“${word}” in ${nameOf(column)}`, value: meaning, onChange: explain };
    return ours === "room_type"
      ? html`<${Text} placeholder="Its kind in the calendar" ...${props} />`
      : html`<${Choice} options=${ours === "status" ? STATUSES : ANSWERS} ...${props} />`;
  }
  return html`
    <details id="words">
      <summary>What the words mean</summary>
      <div class="fields">${words.map(field)}</div>
    </details>
  `;
}

/** @param {{offer: Offer, file: FileColumns, mapping: ReturnType<typeof useMapping>}} props */
export function MappingTable({ offer, file, mapping }) {
  const options = optionsOf(offer, file.choices);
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
    <p class="quiet">Match at least the price that was shown, and whether it was bought. For a list of bookings, match when it was booked and the day of arrival instead. This browser remembers your choices for the next file.</p>
    <${Table} kind="text mapping" headings=${["Your column", "Examples", "Read as"]} rows=${file.columns.map(cells)} />
    ${mapping.words.length > 0 && html`<${Words} words=${mapping.words} />`}
  `;
}
