// The storefront's calls for this offer, ready to copy.

import { hasRates } from "../calendar/rates.js";
import { Button, Outcome, useAction } from "../lib/actions.js";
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

/** @param {Shown} shown */
export function ConnectTab({ offer, now }) {
  const tomorrow = addDays(dayOf(now, offer.timezone), 1);
  const code = snippets(offer, new URL(".", location.href).href.slice(0, -1), tomorrow);
  const stock = offer.sells_out
    ? "This offer can sell out, so each quote says how many are left of each night or departure, and when its sales close. Send sold-out ones too. A quote without stock gets list prices."
    : "Settings say that this offer cannot sell out, so its quotes need no stock.";
  return html`
    <${Card} title="Connect the storefront">
      <p>Pass this page to your developers. The storefront's server asks for a quote for each customer, shows its prices, and reports what was bought.</p>
      <p>${stock}</p>
      <p>The storefront needs a key in BUNDLEWISE_KEY, which <code>bundlewise key create TENANT</code> prints. The <a href="docs">API docs</a> describe every field.</p>
    <//>
    ${
      hasRates(offer) &&
      html`
      <${Code} language="channels" title="Rates and orders" what="the functions" code=${code.channels}>
        If you sell through booking sites or a box office, these two Python functions are all that you need. Quotes from your own site make learning faster.
      <//>
    `
    }
    <${Code} language="curl" title="A trial" what="the trial" code=${code.curl}>
      Paste it into bash or zsh, with a viewer or admin key in BUNDLEWISE_KEY. It previews the request that a storefront sends to /quote, and records nothing.
    <//>
    <${Code} language="Python" code=${code.Python}>The storefront calls these two functions for real customers.<//>
    <${Code} language="JavaScript" code=${code.JavaScript} />
  `;
}
