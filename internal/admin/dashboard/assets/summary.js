// The headline and the figures under it.
import { byId, html, measure, show } from './dom.js';
import { count, duration, memory, percent, plural, rate, volume } from './format.js';

/** @typedef {import('./types.js').Status} Status */
/** @typedef {import('./types.js').Uplink} Uplink */
/** @typedef {import('./types.js').Span} Span */

/** @param {string} figure @param {string} words @param {string} story @param {Node[]} bars */
function headline(figure, words, story, ...bars) {
  show(byId('saving'), figure);
  show(byId('saving-words'), words);
  show(byId('saving-story'), story);
  show(byId('comparison'), ...bars);
}

const PERIODS = {
  '10m': { seconds: 600, words: '10 minutes' },
  '24h': { seconds: 86400, words: '24 hours' },
  '30d': { seconds: 30 * 86400, words: '30 days' },
};

/** Bytes in a span, without and with the cache. @param {Status} status @param {Uplink} uplink @param {Span} span */
function totals(status, { samples, step_seconds: step }, span) {
  const uptime = status.uptime_seconds ?? 0;
  if (uptime <= PERIODS[span].seconds) {
    return { without: status.bytes_without_cache, crossed: status.bytes_fetched, period: `In the ${duration(uptime)} since it started` };
  }
  // The last step is still under way, so steps differ in length.
  const sum = (/** @type {'with_cache' | 'without_cache'} */ key) =>
    samples.reduce((bytes, s, i) => bytes + s[key] * (i ? s.time - samples[i - 1].time : step), 0);
  return { without: sum('without_cache'), crossed: sum('with_cache'), period: `In the last ${PERIODS[span].words}` };
}

/** @param {Status} status @param {ReturnType<typeof totals>} totals */
function showSaving(status, { without, crossed, period }) {
  if (!status.memory_limit) return headline('', 'Running without a cache', 'Every viewer’s video crosses the uplink, uncounted.');
  if (without === 0) {
    return headline('', 'No savings to show yet', 'No video has been counted in this period. Savings begin when two people watch the same channel.');
  }
  const most = Math.max(without, crossed);
  const bars = [
    measure('Without the cache', volume(without), without / most, 'without'),
    measure('With the cache', volume(crossed), crossed / most, 'with'),
  ];
  if (crossed >= without) {
    return headline('', 'Nothing saved in this period', `${period}, the cache fetched at least as much as its own viewers watched.`, ...bars);
  }
  headline(percent(1 - crossed / without), 'less video traffic on the internet link',
    `${period}, the cache kept ${volume(without - crossed)} off the uplink by sharing video among viewers.`, ...bars);
}

/** @param {string} label @param {string} figure @param {string} note */
const tile = (label, figure, note) =>
  html('div', { class: 'card' }, html('dt', {}, label), html('dd', {}, figure, html('small', {}, note)));

/** @param {Status} status @param {Uplink} uplink */
function showTiles(status, { samples }) {
  const watched = status.channels.filter((c) => c.viewers > 0);
  const peak = (/** @type {'with_cache' | 'without_cache'} */ key) => rate(Math.max(0, ...samples.map((s) => s[key])));
  show(byId('tiles'),
    tile('Viewers now', count(watched.reduce((sum, c) => sum + c.viewers, 0)), `on ${plural(watched.length, 'channel')}`),
    tile('Peak on the uplink', peak('with_cache'), `${peak('without_cache')} without the cache`),
    tile('Served by the cache', status.requests ? percent(status.hit_ratio) : '–', `of ${plural(status.requests, 'request')} since the start`),
    tile('Memory in use', memory(status.memory_used), `of ${memory(status.memory_limit)}`));
}

/** @param {Status} status @param {Uplink} uplink @param {Span} span */
export function showSummary(status, uplink, span) {
  showSaving(status, totals(status, uplink, span));
  showTiles(status, uplink);
  show(byId('about'), [
    `slwcache ${status.version ?? ''}`,
    status.uptime_seconds && `running for ${duration(status.uptime_seconds)}`,
    status.policy && `policy ${status.policy}`,
    status.datapath !== 'none' && `${status.datapath} data path`,
    ...(status.interfaces ?? []).map((i) => `interface ${i.name} is ${i.state}`),
  ].filter(Boolean).join(' · '));
}
