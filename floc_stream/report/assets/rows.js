// A list that shows its first rows, and more on request.

import { plural } from "./format.js";

const ROWS_AT_ONCE = 6;

/** Returns a function that fills the list with these items. */
export function growingList(list, button, noun, rowOf) {
  let items = [], shown = ROWS_AT_ONCE;
  function fill(wanted) {
    items = wanted;
    list.replaceChildren(...items.slice(0, shown).map(rowOf));
    button.hidden = items.length <= shown;
    button.textContent = `Show more of the other ${plural(items.length - shown, noun)}`;
  }
  button.addEventListener("click", () => {
    const first = shown;
    shown *= 4;
    fill(items);
    list.children[first].querySelector("a").focus();
  });
  return fill;
}
