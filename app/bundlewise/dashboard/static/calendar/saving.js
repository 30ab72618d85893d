// The one way in which the calendar is changed: all at once, and so that it can be undone.

import { Button, changing, Outcome, useAction } from "../lib/actions.js";
import { call, offerPath, Problem, session } from "../lib/api.js";
import { count } from "../lib/format.js";
import { Bullets, Notice } from "../lib/parts.js";
import { html, shared, useLayoutEffect } from "../lib/view.js";
import { warningInWords } from "./marks.js";
import { MOST_ROWS, readStocks } from "./stock.js";

/** By offer: the `edits` that can be undone, the latest last, and the `message` and `warnings` of the latest step. */
const records = shared(new Map());
// Another key may be another tenant's, with an offer of the same name.
const ownerOf = (name) => `${session.get().key} ${name}`;
const recordOf = (name) => records.get().get(ownerOf(name)) ?? { edits: [] };
const setRecord = (name, record) => records.set(new Map(records.get()).set(ownerOf(name), record));

const patch = (name, rows) => changing(call("PATCH", offerPath(name, "/stock"), { stock: Object.fromEntries(rows) }));

/** The service names a mistake in every row that has it, and a form has one control for them all. */
function atControls({ errors, status, code }, placeOf) {
  const placed = errors.map((error) => {
    const [, id, field] = /^stock\.(.+)\.([a-z_]+)$/.exec(error.field) ?? [];
    return id ? { ...error, field: placeOf(id, field) } : error;
  });
  return new Problem(
    placed.filter(({ field }, index) => placed.findIndex((each) => each.field === field) === index),
    status,
    code,
  );
}

/**
 * Each of the `rows` has an `id`, the values to `set`, and the stock as it was `before`, unless it is new. They lie
 * within the dates of `span`. `placeOf` gives the form's control for a field of a row.
 */
export async function saveRows(name, { rows, span, message, placeOf }) {
  if (rows.length > MOST_ROWS) {
    const detail = `That makes ${count(rows.length)} entries, and one change takes up to ${count(MOST_ROWS)}. Choose fewer dates at a time.`;
    throw new Problem([{ detail }]);
  }
  const edits = [...recordOf(name).edits, { rows, span }];
  try {
    const { warnings } = await patch(
      name,
      rows.map(({ id, set }) => [id, set]),
    );
    setRecord(name, { edits, message, warnings });
  } catch (error) {
    if (error.isTemporary)
      setRecord(name, { edits, message: "No answer came, so the change may or may not have been saved." });
    throw atControls(error, placeOf);
  }
}

/** The service writes an amount with all of its decimal places. */
const isSame = (sent, stored) =>
  sent === stored || (sent !== null && stored !== null && Number(sent) === Number(stored));

const MANAGERS_OWN = ["cost", "fixed_price", "min_price", "max_price", "closed", "min_stay", "note"];

/** Undoing must not take away a colleague's later work, or a row that has bookings. */
function canBeUndone({ set, before }, current) {
  if (!current || !Object.keys(set).every((field) => isSame(set[field], current[field]))) return false;
  return Boolean(before) || (!current.has_orders && MANAGERS_OWN.every((field) => current[field] === null));
}

async function undo(name) {
  const { edits } = recordOf(name);
  const { rows, span } = edits.at(-1);
  const current = new Map((await readStocks(name, span)).map((stock) => [stock.id, stock]));
  const undone = rows.filter((row) => canBeUndone(row, current.get(row.id)));
  const earlier = ({ set, before }) =>
    before ? Object.fromEntries(Object.keys(set).map((field) => [field, before[field]])) : null;
  const { warnings } = await patch(
    name,
    undone.map((row) => [row.id, earlier(row)]),
  );
  const kept = rows.length - undone.length;
  const message = kept
    ? `Undone for ${count(undone.length)} of ${count(rows.length)}. Those that were changed or booked since stay as they are.`
    : "The change was undone.";
  setRecord(name, { edits: edits.slice(0, -1), message, warnings });
}

/** What the latest change did, and the way back. */
export function LatestChange({ name }) {
  records.use();
  const { edits, message, warnings = [] } = recordOf(name);
  const action = useAction();
  useLayoutEffect(() => void action.clear(), [edits.length]);
  const lines = warnings.map(warningInWords);
  return html`
    <div id="latest-change" class="stack" role="status">
      ${
        message &&
        html`
        <${Notice} kind="heading">
          <p>${message}</p>
          ${edits.length > 0 && html`<${Button} kind="small" isBusy=${action.isBusy} onClick=${() => action.run(() => undo(name))}>Undo<//>`}
        <//>
      `
      }
      ${lines.length > 0 && html`<div class="notice warn scrolls" tabindex="0" role="group" aria-label="Warnings"><${Bullets} lines=${lines} /></div>`}
    </div>
    <${Outcome} of=${action} />
  `;
}
