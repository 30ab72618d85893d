// An offer's history: the imports so far, a new one, and the export.

import { call, offerPath, send } from "../lib/api.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { counted, moment } from "../lib/format.js";
import { badge, button, card, confirm, messages, quiet, row, stack } from "../lib/parts.js";
import { uploadCard } from "./upload.js";

async function download(name) {
  const file = await (await send("GET", offerPath(name, "/history"))).blob();
  const link = html("a", { href: URL.createObjectURL(file), download: `${name}.csv` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** @param {Shown} shown @returns {View} */
export function historyTab(shown) {
  const { name } = shown.offer;
  const [imports, told] = [stack(), messages()];

  /** @param {Import} each */
  function entry({ import_id: id, rows, created_at: time, held_for: heldFor }) {
    const act = (method, rest) => () =>
      call(method, offerPath(name, `/history/${encodeURIComponent(id)}${rest}`)).then(shown.reload);
    const trust = () =>
      confirm(
        "Learn from this import?",
        [
          html("p", {}, heldFor),
          html("p", {}, "If the file is wrong, prices will be wrong until live sales outweigh it."),
        ],
        "Trust",
        act("POST", "/trust"),
      );
    const remove = () =>
      confirm(
        "Delete this import?",
        html("p", {}, `Its ${counted(rows, "row")} will be removed, and prices learned again without them.`),
        "Delete",
        act("DELETE", ""),
        "danger",
      );
    return html(
      "li",
      {},
      stack(
        row(
          html("b", {}, counted(rows, "row")),
          heldFor ? badge("warn", "Held") : badge("", "In use"),
          html("small", {}, `${moment(time)}, id ${id}`),
        ),
        heldFor && html("p", {}, heldFor),
      ),
      shown.mayEdit && row(heldFor && button("Trust…", trust, "small"), button("Delete…", remove, "small")),
    );
  }

  const draw = whenChanged((all) =>
    fill(imports, all.length ? html("ul", { class: "entries" }, all.map(entry)) : quiet("Nothing has been imported.")),
  );
  const node = stack(
    shown.mayEdit && uploadCard(shown),
    card("Imports", imports),
    card(
      "Export",
      quiet(
        "A CSV file of every imported row and quote, with its outcome. It also shows the columns that an import can have.",
      ),
      told.node,
      row(
        button(
          "Download the history",
          told.guard(() => download(name)),
        ),
      ),
    ),
  );
  return { node, refresh: async () => draw((await call("GET", offerPath(name, "/imports"))).imports) };
}
