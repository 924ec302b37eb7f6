// A channel's window, drawn on the distribution of its viewers' lags. Live is on the left.
import { html, svg } from './dom.js';
import { duration, percent, roundStep, roundTime } from './format.js';

/** @typedef {import('./types.js').Channel} Channel */
/** @typedef {import('./types.js').Lag} Lag */
/** @typedef {{head: number, tail: number}} Stretch seconds behind live */

const HEIGHT = 66, TOP = 15, BASE = 51;
const MAX_BARS = 48;

/** @param {Channel} channel @param {number} now @returns {Stretch[]} */
function stretchesOf({ window, windows }, now) {
  const age = (/** @type {string} */ time) => Math.max(0, now - Date.parse(time) / 1000);
  if (windows) return windows.map((w) => ({ head: age(w.to), tail: age(w.from) }));
  return window.sliding ? [{ head: window.head_seconds, tail: window.tail_seconds }] : [];
}

/** Spreads the lags over bars of one width, so that height is share. @param {Lag[]} lags @param {number} end */
function barsOf(lags, end) {
  const finest = Math.min(...lags.map((l) => l.to_seconds - l.from_seconds));
  const width = Math.max(finest, end / MAX_BARS);
  return Array.from({ length: Math.ceil(end / width) }, (_, i) => {
    const from = i * width, to = Math.min(from + width, end);
    const part = (/** @type {Lag} */ l) =>
      Math.max(0, Math.min(to, l.to_seconds) - Math.max(from, l.from_seconds)) / (l.to_seconds - l.from_seconds);
    return { from, to, share: lags.reduce((sum, l) => sum + l.fraction * part(l), 0) };
  }).filter((bar) => bar.share > 1e-6);
}

/** Keeps the two labels apart and inside the picture. @param {Stretch} s @param {number} end */
function marks({ head, tail }, end) {
  const label = (/** @type {number} */ at, /** @type {string} */ anchor, /** @type {string} */ text) =>
    svg('text', { class: 'mark', x: `${100 * at / end}%`, y: TOP - 5, 'text-anchor': anchor }, text);
  const headText = `head ${duration(head)}`, tailText = `tail ${duration(tail)}`;
  if (tail - head > 0.45 * end) return [label(head, 'start', headText), label(tail, 'end', tailText)];
  const both = `${headText} – ${tailText}`;
  return [head < end / 2 ? label(head, 'start', both) : label(tail, 'end', both)];
}

/** @param {Channel} channel @param {number} now in Unix seconds */
export function lagPicture(channel, now) {
  const stretches = stretchesOf(channel, now);
  const lags = (channel.window.lags ?? []).filter((l) => l.to_seconds > l.from_seconds);
  if (stretches.length + lags.length === 0) {
    return html('small', {}, channel.window.bytes ? 'No window: the most recently used video is kept.' : 'Nothing is held now.');
  }
  const reach = Math.max(1, ...stretches.map((s) => s.tail), ...lags.map((l) => l.to_seconds));
  const step = reach < 5 ? roundStep(reach / 5) : roundTime(reach / 5), end = step * Math.ceil(reach / step);
  const x = (/** @type {number} */ seconds) => `${100 * seconds / end}%`;
  const bars = barsOf(lags, end).map((b) => ({ ...b, kept: stretches.some((s) => s.head <= (b.from + b.to) / 2 && (b.from + b.to) / 2 <= s.tail) }));
  const tallest = Math.max(...bars.map((b) => b.share));
  const inside = bars.reduce((sum, b) => sum + (b.kept ? b.share : 0), 0);
  const words = [
    ...stretches.map((s) => `Window from ${duration(s.head)} to ${duration(s.tail)} behind live.`),
    stretches.length === 0 ? 'No window.' : bars.length ? `About ${percent(Math.min(inside, 1))} of requests fall inside.` : '',
  ].join(' ');
  const longest = [...stretches].sort((a, b) => (b.tail - b.head) - (a.tail - a.head))[0];

  return svg('svg', { class: 'lags', width: '100%', height: HEIGHT, role: 'img', 'aria-label': words },
    ...stretches.map((s) => svg('rect', { class: 'kept', x: x(s.head), width: x(Math.max(0, s.tail - s.head)), y: TOP, height: BASE - TOP })),
    ...bars.map((b) => {
      const height = Math.max(1.5, (BASE - TOP - 4) * b.share / tallest);
      return svg('rect', { class: b.kept ? 'inside' : 'outside', x: x(b.from), width: x(b.to - b.from), y: BASE - height, height });
    }),
    svg('line', { class: 'axis', x1: 0, x2: '100%', y1: BASE, y2: BASE }),
    ...stretches.flatMap((s) => [s.head, s.tail]).map((at) => svg('line', { class: 'end', x1: x(at), x2: x(at), y1: TOP - 2, y2: BASE + 2 })),
    ...(longest ? marks(longest, end) : []),
    svg('text', { x: 0, y: HEIGHT - 2 }, 'live'),
    svg('text', { x: '50%', y: HEIGHT - 2, 'text-anchor': 'middle' }, duration(end / 2)),
    svg('text', { x: '100%', y: HEIGHT - 2, 'text-anchor': 'end' }, `${duration(end)} behind`));
}
