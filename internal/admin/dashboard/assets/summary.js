// The headline and the figures under it.
import { byId, html, measure, show } from './dom.js';
import { count, duration, memory, percent, plural, rate, volume } from './format.js';

/** @typedef {import('./types.js').Status} Status */
/** @typedef {import('./types.js').Uplink} Uplink */

/** @param {string} figure @param {string} words @param {string} story @param {Node[]} bars */
function headline(figure, words, story, ...bars) {
  show(byId('saving'), figure);
  show(byId('saving-words'), words);
  show(byId('saving-story'), story);
  show(byId('comparison'), ...bars);
}

/** @param {Status} status @param {Uplink} uplink */
function showSaving(status, { samples, step_seconds: step }) {
  const without = step * samples.reduce((sum, s) => sum + s.without_cache, 0);
  const crossed = step * samples.reduce((sum, s) => sum + s.with_cache, 0);
  if (!status.memory_limit) return headline('', 'Running without a cache', 'Every viewer’s video crosses the uplink, uncounted.');
  if (without === 0) {
    return headline('', 'No savings to show yet', 'No video has been counted in this period. Savings begin when two people watch the same channel.');
  }
  const most = Math.max(without, crossed);
  const period = `In the last ${duration(step * samples.length)}`;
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

/** @param {Status} status @param {Uplink} uplink */
export function showSummary(status, uplink) {
  showSaving(status, uplink);
  showTiles(status, uplink);
  show(byId('about'), [
    `slwcache ${status.version ?? ''}`,
    status.uptime_seconds && `running for ${duration(status.uptime_seconds)}`,
    status.policy && `policy ${status.policy}`,
    status.datapath !== 'none' && `${status.datapath} data path`,
    ...(status.interfaces ?? []).map((i) => `${i.name} ${i.state}`),
  ].filter(Boolean).join(' · '));
}
