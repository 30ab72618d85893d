// A search whose terms are in the address, with its results a page at a time.

import { Button, Form } from "./actions.js";
import { setQuery, useQuery } from "./address.js";
import { binding } from "./fields.js";
import { Loaded, reloadAll, useLoad } from "./loading.js";
import { Card } from "./parts.js";
import { html, useLayoutEffect, useState } from "./view.js";

/** Whether it can be the id of a quote or an order. Dots alone would change the path that it goes into. */
export const isId = (text) => /^(?!\.+$)[\w.:-]+$/.test(text);

/**
 * `things` names what is found, and `terms` what is asked. `fields` makes the controls from `at`. `find` takes the
 * terms' values and a cursor, and gives a page with its `next`. The child is a function of a page, and of whether any term is given.
 */
export function Search({ things, title, terms, fields, find, children: show }) {
  const query = useQuery();
  const { cursor } = query;
  const search = Object.fromEntries(terms.map((name) => [name, query[name] ?? ""]));
  const [typed, setTyped] = useState(search);
  useLayoutEffect(() => setTyped(search), Object.values(search));
  const trimmed = Object.fromEntries(Object.entries(typed).map(([name, text]) => [name, text.trim()]));
  const isAsked = JSON.stringify(trimmed) === JSON.stringify(search);
  // The clock does not refresh the list, since new entries would push away the one that is being read.
  const load = useLoad(() => find(search, cursor), [search, cursor], { seconds: 0 });
  const refusal = load.error?.status === 422 ? load.error : undefined;
  const submit = () => void (isAsked && !cursor ? reloadAll() : setQuery({ ...trimmed, cursor: "" }));
  const results = (page) => html`
    ${show(page, Object.values(search).some(Boolean))}
    ${page.next && html`<div class="row"><${Button} onClick=${() => setQuery({ cursor: page.next })}>Show older ${things}<//></div>`}
  `;
  return html`
    <${Form} class="card" role="search" verb="Find ${things}" onSubmit=${submit} refusal=${isAsked ? refusal : undefined}>
      <div class="fields">${fields(binding(typed, setTyped))}</div>
    <//>
    <${Card} title=${title}>
      ${isAsked && !refusal ? html`<${Loaded} load=${load}>${results}<//>` : html`<p class="quiet">Choose “Find ${things}” to search.</p>`}
    <//>
  `;
}
