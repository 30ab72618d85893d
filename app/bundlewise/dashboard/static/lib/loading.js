// The one way in which a screen reads from the service.

import { Problem } from "./api.js";
import { Notice } from "./parts.js";
import { html, useLayoutEffect, useRef, useState } from "./view.js";
import { inOurWords } from "./words.js";

const REFRESH_SECONDS = 3;
const onScreen = new Set();

/** Reads again all that is on the screen. Every change ends with this, so nothing shows the state before it. */
export const reloadAll = () => Promise.all([...onScreen].map((reload) => reload()));
document.addEventListener("visibilitychange", () => document.hidden || reloadAll());

/**
 * Reads something, and keeps it fresh. An answer is only ever given for the `inputs` that it was read for, and never
 * after a later one. A temporary failure is tried again. With `seconds: 0`, an answer is not refreshed by the clock.
 * With `once`, it is not refreshed after a change either.
 * @template T
 * @param {() => Promise<T>} read
 * @returns {{data?: T, error?: Problem}}
 */
export function useLoad(read, inputs, { once = false, seconds = once ? 0 : REFRESH_SECONDS } = {}) {
  const key = JSON.stringify(inputs);
  const [state, setState] = useState({});
  const latest = useRef();
  latest.current = { read, seconds };

  useLayoutEffect(() => {
    let turn = 0;
    let timer, data;
    async function reload() {
      clearTimeout(timer);
      const mine = ++turn;
      let answer, error;
      try {
        answer = await latest.current.read();
      } catch (thrown) {
        error = asProblem(thrown);
      }
      if (mine !== turn) return;
      if (!error?.isTemporary) data = answer;
      setState({ key, data, error });
      const wait = error?.isTemporary ? REFRESH_SECONDS : error ? 0 : latest.current.seconds;
      if (wait) timer = setTimeout(() => (document.hidden && !once) || reload(), 1000 * wait);
    }
    if (!once) onScreen.add(reload);
    reload();
    return () => {
      turn += 1;
      clearTimeout(timer);
      onScreen.delete(reload);
      setState({});
    };
  }, [key]);

  return state.key === key ? state : {};
}

/** Anything but a Problem is a bug, which belongs in the console too. */
export function asProblem(error) {
  if (error instanceof Problem) return error;
  console.error(error);
  return new Problem([{ detail: `The dashboard failed: ${error.message}` }]);
}

/** Shows a load: that it is under way, why it failed, or what its child, a function, makes of the data. */
export function Loaded({ load: { data, error }, children: show }) {
  const hasData = data !== undefined;
  const outlook = error?.isTemporary && ` ${hasData ? "These figures may be out of date. " : ""}Trying again…`;
  return html`
    ${error && html`<${Notice} kind="bad" role="alert">${inOurWords(error.message)}${outlook}<//>`}
    ${hasData ? show(data) : !error && html`<p class="quiet loading" role="status">Loading…</p>`}
  `;
}
