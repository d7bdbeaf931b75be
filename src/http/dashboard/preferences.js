// @ts-check
// What the user means by a night and by a clear one. It holds on every page, and is kept in the browser.

import { field, select } from "./widgets.js";

const TWILIGHTS = [["sunset", "sunset"], ["civil", "civil dusk, 6°"], ["nautical", "nautical dusk, 12°"], ["astronomical", "full darkness, 18°"]];
const SPELLS = ["1", "2", "3", "4", "6", ""];

/** @returns {{ twilight: string, clear_for_hours: string }} As a query. No hours means throughout. */
export const preferences = () => ({ twilight: localStorage.twilight ?? "nautical", clear_for_hours: localStorage.clearForHours ?? "3" });

/** @param {string} hours */
export const clearEvent = (hours = preferences().clear_for_hours) =>
  hours === "" ? "clear throughout" : hours === "1" ? "clear for an hour" : `clear for ${hours} hours in a row`;

export const spellOptions = () => SPELLS.map((hours) => [hours, clearEvent(hours)]);

/** @type {(label: string, options: unknown[], chosen: string, changed: (value: string) => void) => Node} */
export const choice = (label, options, chosen, changed) =>
  field(label, select(label, options, chosen, { onchange: (/** @type {{ target: HTMLSelectElement }} */ { target }) => changed(target.value) }));

/** @param {() => void} changed */
export function preferenceControls(changed) {
  /** @param {string} name */
  const keep = (name) => (/** @type {string} */ value) => {
    localStorage[name] = value;
    changed();
  };
  return [
    choice("The chance of being", spellOptions(), preferences().clear_for_hours, keep("clearForHours")),
    choice("Night begins at", TWILIGHTS, preferences().twilight, keep("twilight")),
  ];
}
