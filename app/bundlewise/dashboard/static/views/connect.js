// The storefront's calls for this offer, ready to copy.

import { readFirstStocks, seemsBookedAhead } from "../calendars/stock.js";
import { Button, Outcome, useAction } from "../lib/actions.js";
import { setQuery, useQuery } from "../lib/address.js";
import { Tick } from "../lib/fields.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Card, Notice } from "../lib/parts.js";
import { addDays, dayOf } from "../lib/time.js";
import { html, useRef } from "../lib/view.js";
import { snippets } from "./snippets.js";

function Code({ language, title = language, what = language, code, children }) {
  const [block, action] = [useRef(), useAction()];
  async function copy() {
    getSelection().selectAllChildren(block.current);
    // Only a page that came over HTTPS has the clipboard.
    const isCopied = await navigator.clipboard?.writeText(code).then(
      () => true,
      () => false,
    );
    return html`<${Notice}>${isCopied ? "Copied." : "The code is selected. Copy it with your keyboard."}<//>`;
  }
  return html`
    <${Card}>
      <div class="heading"><h2>${title}</h2><${Button} kind="small" onClick=${() => action.run(copy)}>Copy ${what}<//></div>
      ${children && html`<p class="quiet">${children}</p>`}
      <${Outcome} of=${action} />
      <pre ref=${block} data-language=${language}>${code}</pre>
    <//>
  `;
}

/** @param {Shown & {hasStock: boolean}} props */
function Calls({ offer, now, hasStock }) {
  const { stock } = useQuery();
  const sellsOut = stock ? stock === "yes" : hasStock || seemsBookedAhead(offer);
  const tomorrow = addDays(dayOf(now, offer.timezone), 1);
  const code = snippets(offer, new URL(".", location.href).href.slice(0, -1), sellsOut && tomorrow);
  return html`
    <${Card} title="Connect the storefront">
      <p>Pass this page to your developers. The storefront's server asks for a quote for each customer, shows its prices, and reports what was bought.</p>
      <p>The calls need a storefront key in BUNDLEWISE_KEY, which <code>bundlewise key create TENANT</code> prints. The <a href="docs">API docs</a> describe every field.</p>
      <${Tick} label="${offer.focal.name} can sell out" value=${sellsOut} onChange=${(isOn) => setQuery({ stock: isOn ? "yes" : "no" })}
        hint="Each quote then says how many are left of each night or departure, and when its sales close. Send sold-out ones too." />
    <//>
    <${Code} language="curl" code=${code.curl}>Paste it into bash or zsh. It asks for a quote and records a sale, which then shows under Quotes.<//>
    <${Code} language="undo" title="Take the trial back" what="the command" code=${code.undo}>In the same terminal, this voids that sale, so that it is neither counted nor learned from.<//>
    <${Code} language="Python" code=${code.Python} />
    <${Code} language="JavaScript" code=${code.JavaScript} />
  `;
}

/** @param {Shown} shown */
export function ConnectTab(shown) {
  const load = useLoad(() => readFirstStocks(shown.offer.name, 1), [shown.offer.name], { seconds: 0 });
  return html`<${Loaded} load=${load}>${({ stock }) => html`<${Calls} ...${shown} hasStock=${stock.length > 0} />`}<//>`;
}
