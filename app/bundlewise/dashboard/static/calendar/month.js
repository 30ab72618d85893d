// A month of dates, each with its stocks. Dates are selected by mouse or keyboard.

import { count } from "../lib/format.js";
import { amount } from "../lib/parts.js";
import { addDays, dayName, daysFrom, lastDayOf, weekdayOf } from "../lib/time.js";
import { html, useRef, useState } from "../lib/view.js";
import { isPast, settingsOf, stateOf, units } from "./marks.js";
import { select } from "./selection.js";

const STEPS = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 };

/** @param {{stock: StockOutlook, name: string, currency: string, now: string, href: string, tabindex: number}} props */
function Entry({ stock, name, currency, now, href, tabindex }) {
  const [look, state] = stateOf(stock);
  const isOver = isPast(stock, now);
  return html`
    <a class="stock ${isOver ? "past" : look}" href=${href} tabindex=${tabindex} draggable=${false}>
      <span class="figures"><span>${name}</span><b>${stock.price ? amount(stock.price, currency) : !isOver && "–"}</b></span>
      <span class="figures"><span>${units(stock.booked)} booked</span><span>${stock.left === null ? "no limit" : `${count(stock.left)} left`}</span></span>
      <span>${isOver ? html`Revenue ${amount(stock.revenue, currency)}` : `Forecast ${units(stock.forecast)}`}</span>
      ${state && html`<em>${state}</em>`}
      ${settingsOf(stock, currency).map((each) => html`<span class="setting">${each}</span>`)}
      ${stock.note && html`<q>${stock.note}</q>`}
    </a>
  `;
}

/**
 * Only one date is a stop for the Tab key, and the arrow keys reach the others. Without `maySelect`, they only move.
 * @param {{month: string, stocks: StockOutlook[], currency: string, now: string, today: string, selection: any, maySelect: boolean, linkTo: Function}} props
 */
export function Month({ month, stocks, currency, now, today, selection, maySelect, linkTo }) {
  const days = daysFrom(`${month}-01`, lastDayOf(month));
  const [current, setCurrent] = useState(days.includes(today) ? today : days[0]);
  const [node, draggedFrom] = [useRef(), useRef()];
  const choose = (from, to) => maySelect && select({ from, to });

  function pressKey(event, day) {
    const next = Object.hasOwn(STEPS, event.key) && !event.altKey && addDays(day, STEPS[event.key]);
    if (!days.includes(next)) return;
    event.preventDefault();
    node.current.querySelector(`[data-day="${next}"] > button`).focus();
    if (event.shiftKey) choose(selection?.anchor ?? day, next);
  }
  function click(event, day) {
    if (maySelect && event.shiftKey) {
      event.preventDefault();
      choose(selection?.anchor ?? day, day);
    } else if (!event.target.closest("a")) choose(day, day);
  }
  function enter(event, day) {
    if (event.buttons !== 1) draggedFrom.current = null;
    if (draggedFrom.current) choose(draggedFrom.current, day);
  }
  function cell(day) {
    const own = stocks.filter(({ date }) => date === day).sort((a, b) => a.kind.localeCompare(b.kind));
    const tabindex = day === current ? 0 : -1;
    const isSelected = Boolean(selection?.has(day));
    const nameOf = (stock) => (own.some((each) => each !== stock && each.kind === stock.kind) ? stock.id : stock.kind);
    return html`
      <li key=${day} data-day=${day} class="${own.length ? "" : "empty"} ${isSelected ? "selected" : ""}"
        style=${{ "--weekday": weekdayOf(day) + 1 }} onFocusIn=${() => setCurrent(day)} onKeyDown=${(event) => pressKey(event, day)}
        onClick=${(event) => click(event, day)} onMouseDown=${() => (draggedFrom.current = day)} onMouseEnter=${(event) => enter(event, day)}>
        <button type="button" tabindex=${tabindex} aria-pressed=${maySelect ? isSelected : null} aria-current=${day === today ? "date" : null}>
          ${dayName(day, { weekday: "short", day: "numeric" })}${day === today && ", today"}
        </button>
        ${own.map((stock) => html`<${Entry} key=${stock.id} name=${nameOf(stock)} href=${linkTo(stock)} ...${{ stock, currency, now, tabindex }} />`)}
      </li>
    `;
  }
  return html`<ol class="month" ref=${node} aria-label="Dates" onMouseUp=${() => (draggedFrom.current = null)}>${days.map(cell)}</ol>`;
}
