// An offer's page: its state and alerts, above one of its tabs.

import { settingsTab } from "../editor/editor.js";
import { call, offerPath, readChanges, readStatus } from "../lib/api.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { button, messages, offerLink, row, stack } from "../lib/parts.js";
import { changesTab } from "./changes.js";
import { connectTab } from "./connect.js";
import { tryTab } from "./customer.js";
import { checklist, goLive } from "./going-live.js";
import { historyTab } from "./history.js";
import { quotesTab } from "./quotes.js";
import { resultsTab } from "./results.js";
import { alertNotices, stateBadge } from "./summary.js";

/** @type {Record<string, [string, (shown: Shown) => View]>} */
const TABS = {
  results: ["Results", resultsTab],
  try: ["Try a customer", tryTab],
  quotes: ["Quotes", quotesTab],
  history: ["History", historyTab],
  settings: ["Settings", settingsTab],
  changes: ["Changes", changesTab],
  connect: ["Connect", connectTab],
};

/** @returns {View} */
export function offerPage(name, wanted, mayEdit) {
  const current = Object.hasOwn(TABS, wanted) ? wanted : "results";
  const [state, action, notices, steps, content, told] = [
    html("span", { id: "state" }),
    row(),
    html("div", { id: "notices", class: "stack" }),
    stack(),
    stack(),
    messages(),
  ];
  /** @type {Shown} */
  const shown = { offer: null, status: null, mayEdit, reload: refresh };
  let tab, wasLive;

  const setPaused = (paused) => told.guard(() => call("PATCH", offerPath(name), { paused }).then(refresh));
  const drawAction = whenChanged((paused, isNew) => {
    const hadFocus = action.contains(document.activeElement);
    const control = isNew
      ? button("Go live…", () => goLive(shown), "primary")
      : button(paused ? "Resume pricing" : "Pause pricing", setPaused(!paused));
    fill(action, mayEdit && control);
    if (hadFocus) control.focus();
  });
  const drawState = whenChanged((offer, status, isNew) => {
    fill(state, stateBadge(offer, status));
    fill(notices, alertNotices(status));
    fill(steps, isNew && current === "results" && checklist(shown));
  });

  async function refresh() {
    [shown.offer, shown.status] = await Promise.all([call("GET", offerPath(name)), readStatus(name)]);
    wasLive ||= !shown.offer.paused;
    tab ??= await firstLook();
    drawAction(shown.offer.paused, !wasLive);
    drawState(shown.offer, shown.status, !wasLive);
    await tab.refresh?.();
  }

  async function firstLook() {
    wasLive ||= (await readChanges(name)).some((change) => !change.definition.paused || change.kind === "upgraded");
    const made = TABS[current][1](shown);
    fill(content, made.node);
    return made;
  }

  const links = Object.entries(TABS).map(([id, [label]]) =>
    html("a", { href: offerLink(name, id), "aria-current": id === current && "page" }, label),
  );
  const heading = html("div", { class: "heading" }, row(html("h1", {}, name), state), action);
  const node = stack(
    heading,
    told.node,
    html("nav", { class: "tabs", "aria-label": "This offer" }, links),
    notices,
    steps,
    content,
  );
  return { node, refresh, redraw: () => tab.redraw?.() };
}
