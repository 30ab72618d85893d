// Signing in, and choosing the screen that the address names.

import { NewOffer } from "./editor/new-offer.js";
import { Button, Form } from "./lib/actions.js";
import { go, offerLink, usePath } from "./lib/address.js";
import { get, session, signIn, signOut } from "./lib/api.js";
import { Text } from "./lib/fields.js";
import { Loaded, useLoad } from "./lib/loading.js";
import { Badge, Notice } from "./lib/parts.js";
import { html, render, useLayoutEffect, useState } from "./lib/view.js";
import { OfferPage } from "./views/offer.js";
import { Overview } from "./views/overview.js";
import { Webhooks } from "./webhooks/webhooks.js";

const Page = ({ account, children }) => html`
  <header>
    <p class="brand"><img src="dashboard/icon.svg" alt="" width="24" height="24" /> Bundlewise</p>
    ${account}
  </header>
  <main class="stack">${children}</main>
`;

function SignIn({ refusal }) {
  const [key, setKey] = useState("");
  useLayoutEffect(() => {
    document.title = "Sign in · Bundlewise";
    document.querySelector("input").focus();
  }, []);
  return html`
    <${Page}>
      <${Form} class="card narrow" verb="Sign in" onSubmit=${() => signIn(key.trim())}>
        <h1>Sign in</h1>
        ${refusal && html`<${Notice} kind="bad" role="alert">${refusal}<//>`}
        <${Text} label="Admin or viewer key" type="password" placeholder="bw_…" value=${key} onChange=${setKey}
          hint="Whoever runs Bundlewise for you can make one. It is kept in this tab only." />
      <//>
    <//>
  `;
}

/** @param {{caller?: Key}} props */
function Account({ caller }) {
  const leave = () => {
    go("", { replace: true });
    signOut();
  };
  return html`
    <nav class="row" aria-label="Account">
      ${caller && html`<small id="caller">Signed in to ${caller.tenant} with the key ${caller.name ?? caller.key_id}</small>`}
      ${caller?.role === "viewer" && html`<${Badge} kind="plain">Read only<//>`}
      <a href="#/offers">All offers</a>
      <a href="#/webhooks">Webhooks</a>
      <${Button} kind="link" onClick=${leave}>Sign out<//>
    </nav>
  `;
}

function Screen({ mayEdit }) {
  const [section, name, tab] = usePath();
  if (section === "new" && mayEdit) return html`<${NewOffer} key=${name} template=${name} />`;
  if (section === "webhooks") return html`<${Webhooks} mayEdit=${mayEdit} />`;
  if (section === "offers" && name) return html`<${OfferPage} key=${name} ...${{ name, tab, mayEdit }} />`;
  return html`<${Overview} mayEdit=${mayEdit} />`;
}

/** Opens the only offer if the address names no screen. */
async function readCaller() {
  const [caller, { offers }] = await Promise.all([get("/key"), location.hash ? { offers: [] } : get("/offers")]);
  if (!location.hash) go(offers.length === 1 ? offerLink(offers[0].name) : "#/offers", { replace: true });
  return caller;
}

function SignedIn() {
  const load = useLoad(readCaller, [], { seconds: 0 });
  return html`
    <${Page} account=${html`<${Account} caller=${load.data} />`}>
      <${Loaded} load=${load}>${(caller) => html`<${Screen} mayEdit=${caller.role === "admin"} />`}<//>
    <//>
  `;
}

function App() {
  const { key, refusal } = session.use();
  return key ? html`<${SignedIn} key=${key} />` : html`<${SignIn} refusal=${refusal} />`;
}

/** A key after # is never sent to a server. It is taken out of the address and the history at once. */
function takeKeyFromAddress() {
  const key = new URLSearchParams(location.hash.slice(1)).get("key");
  if (!key) return;
  go("", { replace: true });
  signIn(key);
}

addEventListener("hashchange", takeKeyFromAddress);
takeKeyFromAddress();
render(html`<${App} />`, document.getElementById("app"));
