// What went through uncached, in plain words.
import { byId, html, show } from './dom.js';
import { plural, volume } from './format.js';

const MAX_ADVICE = 5;

/** @param {string} words @param {string} detail @param {string} amount */
const item = (words, detail, amount) => html('li', {}, html('span', {}, words, html('small', {}, detail)), html('b', {}, amount));

/** @param {import('./types.js').Front} front */
const itemsOf = ({ title, uncached = [], advice = [] }) => [
  ...uncached.filter((u) => u.count || u.flows).sort((a, b) => b.count - a.count)
    .map((u) => item(u.meaning || u.reason, `${title} · ${u.reason}${u.flows ? ` · ${plural(u.flows, 'connection')}` : ''}`, plural(u.count, u.unit))),
  ...advice.slice(0, MAX_ADVICE).map((a) => item(a.title, `${title} · ${a.cause}`, volume(a.bytes))),
];

/** @param {import('./types.js').Status} status */
export function showPassed(status) {
  const items = status.fronts.flatMap(itemsOf);
  const lead = items.length ? 'This traffic crossed the uplink with no saving.'
    : status.misses ? 'All the video so far was of a kind that can be cached.' : 'Nothing so far.';
  if (status.misses) {
    items.push(item('Not answered from memory', 'The first for a piece, outside the window, or in pass-through · misses', plural(status.misses, 'request')));
  }
  show(byId('passed'),
    html('p', { class: 'soft' }, lead),
    html('ul', { class: 'reasons' }, ...items),
    html('small', {}, 'Encrypted traffic that only crosses the gateway cannot be cached, and is not counted.'));
}
