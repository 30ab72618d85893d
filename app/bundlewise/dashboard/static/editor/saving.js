// The one way in which a screen changes an offer: never over someone else's edit, and never twice.

import { changing } from "../lib/actions.js";
import { call, get, getVersion, offerPath, Problem } from "../lib/api.js";
import { Bullets, Notice } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { differences, isSame } from "./differences.js";

const UNKNOWN = "No answer came, so this may or may not have been saved. It is safe to try again.";

/** An answer can be lost after the change was made, so a failure is checked against what is stored. */
async function write(method, wanted, body, headers) {
  try {
    await call(method, offerPath(wanted.name), body, headers);
  } catch (error) {
    if (!error.isTemporary && error.status !== 412) throw error;
    const stored = await get(offerPath(wanted.name)).catch((again) => {
      throw again.isTemporary ? new Problem([{ detail: UNKNOWN }], 0) : error;
    });
    if (isSame(stored, wanted)) return undefined;
    if (error.code === "offer_changed") return stored;
    throw error;
  }
}

export const createOffer = (offer) => write("PUT", offer, offer, { "If-None-Match": "*" });

/** Pausing is urgent, and overwrites no edit, so it does not ask whether the offer has changed. */
export const pause = (offer) => changing(write("PATCH", { ...offer, paused: true }, { paused: true }, {}));

/**
 * Sends a PUT or a PATCH, unless the offer is no longer `base`. It then changes nothing, and gives the other version.
 * @returns {Promise<Offer | undefined>}
 */
export function changeOffer(base, method, body) {
  const wanted = method === "PATCH" ? { ...base, ...body } : body;
  async function attempt() {
    const { offer: stored, etag } = await getVersion(base.name);
    if (isSame(stored, wanted)) return undefined;
    return isSame(base, stored) ? write(method, wanted, body, etag ? { "If-Match": etag } : {}) : stored;
  }
  return changing(attempt());
}

/** Says what someone else changed. Its children say what to do next. */
export const ChangedMeanwhile = ({ base, theirs, clashes = [], children }) => html`
  <${Notice} kind="warn stack" title="The offer was changed while you were editing.">
    <${Bullets} lines=${differences(base, theirs)} />
    ${
      clashes.length > 0 &&
      html`
      <p>These changes of yours clashed with that. Make them again if you still want them:</p>
      <${Bullets} lines=${clashes} />
    `
    }
    <p>${children}</p>
  <//>
`;
