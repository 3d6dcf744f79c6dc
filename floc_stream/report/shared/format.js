// Numbers and times as text. Times are epoch seconds, and are shown in UTC.

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
export const count = (number) => Math.round(number).toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.replace(/^./, (first) => first.toUpperCase());

export const secondsOf = (timestamp) => Date.parse(timestamp) / 1000;
export const iso = (time) => new Date(Math.round(time * 1000)).toISOString().replace("T", " ");
export const moment = (time) => `${iso(time).slice(0, 19).replace(/:00$/, "")} UTC`;

export function period(from, to) {
  const [start, end] = [from, to].map((time) => iso(time).slice(0, to - from < 600 ? 19 : 16));
  return `${start} to ${end.slice(start.slice(0, 10) === end.slice(0, 10) ? 11 : 0)} UTC`;
}

export function short(number) {
  if (number >= 10 && number < 100_000) return count(number);
  return number.toLocaleString("en", { notation: "compact", maximumFractionDigits: 1 });
}

export function measure(number, digits = 3) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  const text = size && (size < 1e-4 || size >= 1e12)
    ? number.toExponential(digits - 1).replace(/\.?0*e/, "e")
    : (number + 0).toLocaleString("en", { maximumSignificantDigits: digits });
  return text.replace(/^-/, "−");
}

export const signed = (number, digits = 3) => `${number > 0 ? "+" : ""}${measure(number, digits)}`;

/** How many digits it takes to show differences of `step` in values as large as `level`. */
export const digitsFor = (level, step) =>
  clamp(Math.ceil(Math.log10(Math.abs(level / step) || 1)) + 2, 3, 15);

export function duration(seconds) {
  const units = [[86400, "days"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${measure(seconds / size, seconds / size < 100 ? 2 : 3)} ${unit}`;
}

/** In the shortest unit of time that makes it at least 1. */
export function slope(perSecond) {
  const units = [[1, "a second"], [60, "a minute"], [3600, "an hour"]];
  const [size, unit] = units.find(([size]) => Math.abs(perSecond) * size >= 1) ?? [86400, "a day"];
  return `${signed(perSecond * size, 2)} ${unit}`;
}

export const heldSpikeText = ({ size, why }) => `A reading of ${signed(size)} from the expected value was ${why}`;

export function suppressedText({ type, size, score, reason }) {
  const scored = score === null ? "" : `, score ${Math.round(score)},`;
  return `A ${type} of ${type === "kink" ? slope(size) : signed(size)}${scored} was not published, as ${reason}`;
}
