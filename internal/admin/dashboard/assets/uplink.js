// The chart of uplink traffic, with and without the cache.
import { byId, show, svg } from './dom.js';
import { rate, rateUnit, roundStep, roundTime, short } from './format.js';

/** @typedef {import('./types.js').Sample} Sample */
/** @typedef {'with_cache' | 'without_cache'} Series */
/** @typedef {ReturnType<typeof frameOf>} Frame */

const HEIGHT = 232, LEFT = 40, RIGHT = 6, TOP = 28, BOTTOM = HEIGHT - 24;
const TICK_PIXELS = 90;
const DAY = 86400;
const chart = byId('chart');

/** @type {Sample[]} */
let samples = [];
/** @type {number | undefined} */
let pointer; // pixels from the left

/** Scales that fit the samples, so that a gateway just started fills the chart too. @param {number} width */
function frameOf(width) {
  const from = samples[0].time, to = Math.max(samples[samples.length - 1].time, from + 1);
  const peak = 8 * Math.max(125, ...samples.map((s) => Math.max(s.without_cache, s.with_cache)));
  const step = roundStep(peak / 5), top = step * Math.ceil(peak / step);
  return {
    width, from, to, step, top,
    x: (/** @type {number} */ time) => LEFT + (width - LEFT - RIGHT) * (time - from) / (to - from),
    y: (/** @type {number} */ bits) => BOTTOM - (BOTTOM - TOP) * bits / top,
  };
}

/** @param {number} time @param {number} precision in seconds */
function clock(time, precision) {
  const date = new Date(1000 * time);
  if (precision >= DAY) return date.toLocaleDateString('en-GB', { day: 'numeric', month: 'short' });
  return date.toLocaleTimeString('en-GB', { timeStyle: precision < 60 ? 'medium' : 'short' });
}

/** @param {Frame} f */
function* axes(f) {
  const unit = rateUnit(f.top);
  yield svg('text', { x: 0, y: 12 }, unit.name);
  for (let bits = 0; bits <= f.top; bits += f.step) {
    yield svg('line', { class: bits ? 'grid' : 'axis', x1: LEFT, x2: f.width - RIGHT, y1: f.y(bits), y2: f.y(bits) });
    yield svg('text', { x: LEFT - 8, y: f.y(bits) + 4, 'text-anchor': 'end' }, short(bits / unit.size));
  }
  const step = roundTime((f.to - f.from) * TICK_PIXELS / f.width);
  const zone = 60 * new Date(1000 * f.to).getTimezoneOffset();
  for (let time = step * Math.ceil((f.from - zone) / step) + zone; time <= f.to; time += step) {
    const x = f.x(time);
    yield svg('line', { class: 'axis', x1: x, x2: x, y1: BOTTOM, y2: BOTTOM + 5 });
    yield svg('text', { x: Math.min(x, f.width - 26), y: HEIGHT - 5, 'text-anchor': 'middle' }, clock(time, step));
  }
}

/** @param {Frame} f @param {Series} series */
const points = (f, series) => samples.map((s) => `${f.x(s.time).toFixed(1)},${f.y(8 * s[series]).toFixed(1)}`).join(' ');

/** @param {Frame} f @param {Series} series @param {string} kind */
const area = (f, series, kind) => svg('polygon', {
  class: `area ${kind}`, points: `${LEFT},${BOTTOM} ${points(f, series)} ${f.x(samples[samples.length - 1].time)},${BOTTOM}`,
});

/** Marks the sample under the pointer, or else the last. @param {Frame} f */
function* reading(f) {
  const away = (/** @type {Sample} */ s) => Math.abs(f.x(s.time) - (pointer ?? f.width));
  const s = samples.reduce((best, s) => (away(s) < away(best) ? s : best));
  const x = f.x(s.time), long = f.to - f.from > DAY;
  if (pointer !== undefined) yield svg('line', { class: 'cursor', x1: x, x2: x, y1: TOP, y2: BOTTOM });
  yield svg('circle', { class: 'dot without', cx: x, cy: f.y(8 * s.without_cache), r: 3.5 });
  yield svg('circle', { class: 'dot with', cx: x, cy: f.y(8 * s.with_cache), r: 3.5 });
  const when = pointer === undefined ? 'Latest' : clock(s.time, long ? DAY : 1);
  yield svg('text', { class: 'reading', x: f.width, y: 12, 'text-anchor': 'end' },
    `${when}: ${rate(s.with_cache)}${s.without_cache > s.with_cache ? ` instead of ${rate(s.without_cache)}` : ''}`);
}

function draw() {
  const width = chart.clientWidth, box = { width: '100%', height: HEIGHT, role: 'img' };
  if (width === 0) return;
  if (samples.length === 0) {
    const text = 'The first reading for this period is on its way.';
    return show(chart, svg('svg', { ...box, 'aria-label': text }, svg('text', { x: '50%', y: '50%', 'text-anchor': 'middle' }, text)));
  }
  const f = frameOf(width), last = samples[samples.length - 1];
  const label = `Uplink traffic over time. Latest: ${rate(last.with_cache)} with the cache, ${rate(last.without_cache)} without.`;
  show(chart, svg('svg', { ...box, 'aria-label': label },
    area(f, 'without_cache', 'saved'), area(f, 'with_cache', 'with'), ...axes(f),
    svg('polyline', { class: 'curve without', points: points(f, 'without_cache') }),
    svg('polyline', { class: 'curve with', points: points(f, 'with_cache') }),
    ...reading(f)));
}

/** @param {number | undefined} x */
function point(x) {
  pointer = x;
  draw();
}

chart.addEventListener('pointermove', (event) => point(event.clientX - chart.getBoundingClientRect().left));
chart.addEventListener('pointerleave', () => point(undefined));
addEventListener('resize', draw);

/** @param {import('./types.js').Uplink} uplink */
export function showUplink(uplink) {
  samples = uplink.samples;
  draw();
}
