// Figures as people read them.

const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const RATE_UNITS = ['bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s', 'Tbit/s'];

/** @param {number} n */
export const short = (n) => (n >= 100 ? whole : threeDigits).format(n);

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @param {number} n @param {number} base @param {string[]} names */
function unitFor(n, base, names) {
  let power = 0;
  while (power < names.length - 1 && n >= base ** (power + 1)) power++;
  return { size: base ** power, name: names[power] };
}

/** @param {number} n @param {number} base @param {string[]} names */
function scaled(n, base, names) {
  const unit = unitFor(n, base, names);
  return `${short(n / unit.size)}\u00a0${unit.name}`;
}

/** @param {number} bytes */
export const volume = (bytes) => scaled(Math.round(bytes), 1000, ['B', 'kB', 'MB', 'GB', 'TB', 'PB']);

/** @param {number} bytes */
export const memory = (bytes) => scaled(bytes, 1024, ['B', 'KiB', 'MiB', 'GiB', 'TiB']);

/** @param {number} bytesPerSecond */
export const rate = (bytesPerSecond) => scaled(Math.round(8 * bytesPerSecond), 1000, RATE_UNITS);

/** @param {number} bitsPerSecond */
export const rateUnit = (bitsPerSecond) => unitFor(bitsPerSecond, 1000, RATE_UNITS);

/** Never rounds a part up to all, or down to nothing. @param {number} ratio */
export function percent(ratio) {
  if (ratio > 0 && ratio < 0.005) return '<1%';
  return `${ratio >= 0.995 && ratio < 1 ? 99 : Math.round(100 * ratio)}%`;
}

/** @param {number} seconds */
export function duration(seconds) {
  /** @type {[number, string][]} */
  const units = [[86400, 'days'], [3600, 'h'], [60, 'min']];
  const [size, name] = units.find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  const n = seconds / size;
  return `${n < 10 ? Number(n.toFixed(1)) : count(n)}\u00a0${name}`;
}

/** The least of 1, 2, 5, 10, 20 and so on that is not under n. @param {number} n */
export function roundStep(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 5].find((m) => m * power >= n) ?? 10);
}

const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

/** The least round time that is not under so many seconds. @param {number} seconds */
export const roundTime = (seconds) => TIME_STEPS.find((s) => s >= seconds) ?? 86400 * roundStep(seconds / 86400);
