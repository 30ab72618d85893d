// The one way in which a screen does something: one request at a time, with its failure shown where it belongs.

import { asProblem, reloadAll } from "./loading.js";
import { Notice } from "./parts.js";
import { createContext, html, useContext, useLayoutEffect, useRef, useState } from "./view.js";
import { inOurWords } from "./words.js";

/** `run` ignores a call while another is under way. What its work returns is kept as the `result`. */
export function useAction() {
  const [state, setState] = useState({});
  const isRunning = useRef(false);
  async function run(work) {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true });
    const outcome = await (async () => ({ result: await work() }))().catch((error) => ({ error: asProblem(error) }));
    isRunning.current = false;
    setState(outcome);
  }
  return { ...state, run, clear: () => isRunning.current || setState({}) };
}

/** Waits for a change, and for the screen to show it. A change whose answer was lost may have been made all the same. */
export const changing = (request) => request.finally(reloadAll);

/** It takes one click of a double click, and one press of a key that is held. The next may mean something else. */
export function Button({ kind = "", type = "button", isBusy = false, onClick = null, children, ...rest }) {
  const click = (event) => (event.detail > 1 || isBusy ? event.preventDefault() : onClick?.());
  const press = (event) => event.repeat && event.key === "Enter" && event.preventDefault();
  return html`
    <button type=${type} class=${kind} aria-busy=${isBusy} onClick=${click} onKeyDown=${press} ...${rest}>${children}</button>
  `;
}

/** Shows why an action failed, or the message that it returned. */
export function Outcome({ of: { error, result } }) {
  if (error) return html`<${Notice} kind="bad" role="alert">${inOurWords(error.message)}<//>`;
  return result && html`<div class="stack" role="status">${result}</div>`;
}

/** The longest of the places that is an error's field, or holds it. */
const nearest = (places, { field }) =>
  places.filter((place) => `${field}.`.startsWith(`${place}.`)).sort((a, b) => b.length - a.length)[0];

const FormErrors = createContext(() => []);

/** The errors of the enclosing form that belong beside the control for a field of the API. @returns {Mistake[]} */
export const useErrorsAt = (place) => useContext(FormErrors)(place);

/**
 * Runs `onSubmit` as an action. Each error goes beside the control whose place is nearest to its field, and the others
 * above the buttons. `refusal` is the error of a load that the form's values caused.
 */
export function Form({ onSubmit, verb, kind = "primary", buttons, refusal, children, class: look = "", role }) {
  const action = useAction();
  const node = useRef();
  const error = action.error ?? refusal;
  const [{ places, corrected }, setMarks] = useState({ places: [], corrected: [] });

  useLayoutEffect(() => {
    const controls = [...node.current.querySelectorAll("[data-place]")];
    const present = controls.map((control) => control.dataset.place);
    const marked = (error?.errors ?? []).map((each) => nearest(present, each));
    setMarks({ places: present, corrected: [] });
    controls.find((control) => marked.includes(control.dataset.place))?.focus();
  }, [error]);
  useLayoutEffect(() => {
    if (action.result) node.current.querySelector(":scope > [role=status]").scrollIntoView({ block: "nearest" });
  }, [action.result]);

  const placeOf = (each) => nearest(places, each);
  const open = (error?.errors ?? []).filter((each) => !corrected.includes(placeOf(each)));
  const unplaced = open.filter((each) => !placeOf(each)).map((each) => each.detail);
  const message = unplaced.join(" ") || "Please correct the marked fields.";

  function edited({ target }) {
    const { place } = target.dataset;
    if (error && place && !unplaced.length) setMarks({ places, corrected: [...corrected, place] });
    else action.clear();
  }
  function submit(event) {
    event.preventDefault();
    event.stopPropagation();
    action.run(onSubmit);
  }
  return html`
    <form ref=${node} class="stack ${look}" role=${role} novalidate onSubmit=${submit} onInput=${edited}>
      <${FormErrors.Provider} value=${(place) => open.filter((each) => place && placeOf(each) === place)}>${children}<//>
      <${Outcome} of=${{ error: open.length > 0 && { message }, result: action.result }} />
      <div class="row">
        ${verb && html`<${Button} type="submit" kind=${kind} isBusy=${action.isBusy}>${verb}<//>`}
        ${buttons}
      </div>
    </form>
  `;
}

/** A form that asks before it acts. It stays open if `onSubmit` fails, or returns something to show. Without a verb, it only informs. */
export function Dialog({ title, verb, kind, onSubmit, onClose, children }) {
  const node = useRef();
  useLayoutEffect(() => node.current.showModal(), []);
  const close = () => node.current?.close();
  const submit = async () => (await onSubmit()) || close();
  return html`
    <dialog ref=${node} aria-label=${title} onClose=${onClose}>
      <${Form} verb=${verb} kind=${kind} onSubmit=${submit} buttons=${html`<${Button} onClick=${close}>${verb ? "Cancel" : "Close"}<//>`}>
        <h2 tabindex="-1" autofocus>${title}</h2>
        ${children}
      <//>
    </dialog>
  `;
}

/** A button that opens a dialog. Its child is a function from the dialog's `onClose` to the dialog. */
export function Opens({ label, kind, children: dialog }) {
  const [isOpen, setOpen] = useState(false);
  return html`
    <${Button} kind=${kind} onClick=${() => setOpen(true)}>${label}<//>
    ${isOpen && dialog(() => setOpen(false))}
  `;
}
