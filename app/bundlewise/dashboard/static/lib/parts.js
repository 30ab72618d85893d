// Small components that all screens share.

import { money } from "./format.js";
import { html, useLayoutEffect, useRef } from "./view.js";

export const Card = ({ title, children }) =>
  html`<section class="card stack">${title && html`<h2>${title}</h2>`}${children}</section>`;

export const Badge = ({ kind = "", children }) => html`<span class="badge ${kind}">${children}</span>`;

export const Notice = ({ kind = "", title, role, children }) =>
  html`<div class="notice ${kind}" role=${role}>${title && html`<b>${title}</b> `}${children}</div>`;

export const Bullets = ({ lines }) => html`<ul>${lines.map((line) => html`<li>${line}</li>`)}</ul>`;

/** An exact amount, which is never broken across lines. */
export const amount = (value, currency, options) =>
  html`<span class="amount">${money(value, currency, options)}</span>`;

/** A screen's heading. It names the browser's tab, and is where a screen reader starts. */
export function Title({ text }) {
  const node = useRef();
  useLayoutEffect(() => {
    document.title = `${text} · Bundlewise`;
    node.current.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [text]);
  return html`<h1 ref=${node} tabindex="-1">${text}</h1>`;
}

/** Each tile is a name, a value and perhaps a note. */
export const Tiles = ({ tiles }) => html`
  <dl class="tiles">
    ${tiles.filter(Boolean).map(([name, value, note]) => html`<div><dt>${name}</dt><dd>${value}${note && html`<small>${note}</small>`}</dd></div>`)}
  </dl>
`;

/** The first cell of a row names it. On a narrow screen each row becomes a block, with the headings beside its cells. */
export function Table({ headings, rows, kind = "", label }) {
  const cell = (content, index) =>
    index
      ? html`<td data-heading=${headings[index]}><div>${content}</div></td>`
      : html`<th scope="row">${content}</th>`;
  return html`
    <table class=${kind} aria-label=${label}>
      <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
      <tbody>${rows.map((cells) => html`<tr>${cells.map(cell)}</tr>`)}</tbody>
    </table>
  `;
}

/** A long or wide table, which keeps its columns and scrolls within its own frame. */
export const ScrollingTable = (props) => html`
  <div class="scrolls" tabindex="0" role="group" aria-label=${props.label}><${Table} ...${props} kind="columns" /></div>
`;
