// The silences and the rule that would stop an incident's pages, ready to copy.

import { html } from "./dom.js";

export function quietingOf({ quieting: { silence, silence_by_labels: byLabels, rule }, series, series_count: total }) {
  const whose = total > 1 ? `${series.length < total ? "the listed" : "these"} series` : "this series";
  const effect = rule.endsWith("ignore = true")
    ? `No min-score is known to stop it, so this rule stops watching ${whose}.`
    : `With this rule, a change of ${whose} must be twice as large as this one to give an event.`;
  return [
    html("h2", {}, "To stop such pages"),
    offer("silence", "Silence this incident in Alertmanager, for four hours.", silence),
    byLabels && offer("silence by labels", "Or silence every incident that has its labels.", byLabels),
    offer("rule", `${effect} Put it above the other rules in the workers' config file, and copy into it what those set for ${whose}.`, rule),
  ];
}

function offer(name, explanation, text) {
  const block = html("pre", { tabindex: 0 }, text);
  const copy = async ({ target: button }) => {
    getSelection().selectAllChildren(block);
    // Browsers give no clipboard to a page on plain HTTP, unless that is on loopback.
    const isCopied = await navigator.clipboard?.writeText(text).then(() => true, () => false) || document.execCommand("copy");
    button.textContent = isCopied ? "Copied" : "Selected";
    setTimeout(() => { button.textContent = "Copy"; }, 2000);
  };
  return html("div", { class: "offer" }, html("p", {}, explanation),
    html("button", { type: "button", "aria-label": `Copy the ${name}`, onclick: copy }, "Copy"), block);
}
