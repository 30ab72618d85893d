// The view library: Preact, with htm in place of JSX. Whatever is put into a template is text, never markup.
// htm drops the spaces around a line break, so a sentence with values in it stays on one line.

import htm from "../vendor/htm/htm.js";
import { useReducer, useLayoutEffect } from "../vendor/preact/hooks.js";
import { h } from "../vendor/preact/preact.js";

export { useContext, useId, useLayoutEffect, useRef, useState } from "../vendor/preact/hooks.js";
export { createContext, render } from "../vendor/preact/preact.js";

/** @type {(strings: TemplateStringsArray, ...values: any[]) => any} */
export const html = htm.bind(h);

/** A value that lives outside the components. Those that call `use` are drawn again when it is set. */
export function shared(value) {
  const listeners = new Set();
  return {
    get: () => value,
    set(next) {
      value = next;
      listeners.forEach((redraw) => redraw());
    },
    use() {
      const [, redraw] = useReducer((count) => count + 1, 0);
      useLayoutEffect(() => {
        listeners.add(redraw);
        return () => listeners.delete(redraw);
      }, []);
      return value;
    },
  };
}
