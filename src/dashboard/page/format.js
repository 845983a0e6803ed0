// Numbers and lists, for people to read.

/** @type {[number, string][]} */
const UNITS = [
  [1e12, "TB"],
  [1e9, "GB"],
  [1e6, "MB"],
  [1e3, "kB"],
];

/**
 * A size to three digits, in powers of ten.
 * @param {number} size
 * @returns {string}
 */
export function bytes(size) {
  const rounded = Number(size.toPrecision(3));
  const [unit, name] = UNITS.find(([least]) => rounded >= least) ?? [1, "B"];
  return `${Number((rounded / unit).toPrecision(3))} ${name}`;
}

/**
 * @param {number} seconds
 * @returns {string}
 */
export function time(seconds) {
  if (seconds >= 0.9995) return `${Number(seconds.toPrecision(3))} s`;
  return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
}

/**
 * A number with a noun whose plural adds an s.
 * @param {number} number
 * @param {string} noun
 * @returns {string}
 */
export function count(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * The first `most` numbers, and how many more there are.
 * @param {number[]} numbers
 * @param {number} most
 * @returns {string}
 */
export function list(numbers, most) {
  const rest = numbers.length - most;
  return numbers.slice(0, most).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/**
 * The positions of the items that are `wanted`.
 * @template T
 * @param {T[]} items
 * @param {(item: T) => boolean} wanted
 * @returns {number[]}
 */
export function positions(items, wanted) {
  return items.flatMap((item, position) => (wanted(item) ? [position] : []));
}

/**
 * A clause as a sentence.
 * @param {string} clause
 * @returns {string}
 */
export function sentence(clause) {
  return `${clause.charAt(0).toUpperCase()}${clause.slice(1)}.`;
}
