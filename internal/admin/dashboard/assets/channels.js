// The table of channels. Rows are kept between updates, so that keyboard focus is too.
import { gatewayNow } from './api.js';
import { byId, html, meter, show } from './dom.js';
import { count, memory, percent } from './format.js';
import { lagPicture } from './lags.js';

/** @typedef {import('./types.js').Channel} Channel */

const PAGE_ROWS = 20;
const FILTER_FROM_ROWS = 8;
const body = byId('channels');
const filter = /** @type {HTMLInputElement} */ (byId('filter'));

/** @type {Map<string, HTMLElement>} */
let rows = new Map();
/** @type {import('./types.js').Status} */
let latest;
/** @type {(id: string, name: string) => void} */
let purge;
let limit = PAGE_ROWS;

/** @param {typeof purge} listener is told of a click on a row's button */
export function onPurge(listener) {
  purge = listener;
}

/** @param {Channel} c */
function nameOf(c) {
  if (c.name) return c.name;
  return /^[0-9a-f]{17,}$/.test(c.id) ? `${c.id.slice(0, 6)}…${c.id.slice(-6)}` : c.id;
}

/** @param {Channel} c */
function kindOf(c) {
  const protocol = latest.fronts.map((f) => f.protocols[c.protocol]).find(Boolean) ?? c.protocol;
  if (c.source) return `${protocol} · ${c.source.kind.toUpperCase()} · ${c.source.state}`;
  return `${protocol} · ${c.live ? 'live' : 'on demand'}`;
}

/** What is wrong with a channel's source, if anything. @param {Channel} c */
function faultsOf({ source }) {
  const faults = [
    source?.failing && source.cause,
    source?.lost && `Lost: ${count(source.lost)}`,
    source?.continuity_errors && `Continuity errors: ${count(source.continuity_errors)}`,
  ].filter(Boolean);
  return faults.length ? [html('small', { class: source?.failing ? 'faults failing' : 'faults' }, faults.join(' · '))] : [];
}

/** @param {string} id */
function newRow(id) {
  const name = html('th', { scope: 'row' }), button = html('button', { type: 'button' }, 'Purge');
  button.addEventListener('click', () => purge(id, name.firstChild?.textContent ?? id));
  const cells = ['Viewers', 'Hit ratio', 'Memory share'].map((label) => html('td', { 'data-label': label }));
  return html('tr', {}, name, ...cells, html('td', {}), html('td', {}, button));
}

/** @param {HTMLElement} row @param {Channel} c */
function fill(row, c) {
  const [name, viewers, hits, held, picture, action] = row.children;
  const share = latest.memory_used ? Math.min(c.window.bytes / latest.memory_used, 1) : 0;
  show(name, html('span', { class: 'name', title: c.name ? `${c.name}\n${c.id}` : c.id }, nameOf(c)), html('small', {}, kindOf(c)), ...faultsOf(c));
  show(viewers, html('b', {}, count(c.viewers)));
  show(hits, html('b', {}, c.requests ? percent(c.hit_ratio) : '–'), meter(c.hit_ratio));
  show(held, html('b', {}, percent(share)), ' ', html('small', {}, memory(c.window.bytes)), meter(share, 'without'));
  show(picture, lagPicture(c, gatewayNow()));
  action.children[0].setAttribute('aria-label', `Purge ${nameOf(c)}`);
}

/** @param {Channel[]} channels */
function place(channels) {
  const old = rows, focused = /** @type {HTMLElement | null} */ (document.activeElement);
  rows = new Map();
  for (const c of channels) {
    const key = `${c.protocol} ${c.id}`, row = old.get(key) ?? newRow(c.id);
    fill(row, c);
    rows.set(key, row);
  }
  const wanted = [...rows.values()];
  if (wanted.length === body.children.length && wanted.every((row, i) => row === body.children[i])) return;
  body.replaceChildren(...wanted);
  if (body.contains(focused)) focused?.focus({ preventScroll: true });
}

function draw() {
  const all = latest.channels, query = filter.value.trim().toLowerCase();
  // By viewers, which change slowly: rows that jump about cannot be read or clicked.
  const found = all.filter((c) => `${c.name ?? ''} ${c.id} ${kindOf(c)}`.toLowerCase().includes(query))
    .sort((a, b) => b.viewers - a.viewers || nameOf(a).localeCompare(nameOf(b)));
  place(found.slice(0, limit));
  filter.hidden = all.length < FILTER_FROM_ROWS && filter.value === '';
  byId('channels-full').hidden = found.length === 0;
  byId('channels-empty').hidden = found.length > 0;
  show(byId('channels-empty'), all.length ? 'No channel matches.' : 'No channels yet. Each appears here as soon as someone watches it through the cache.');
  byId('more').hidden = found.length <= limit;
  show(byId('more'), `Show more (${count(limit)} of ${count(found.length)} shown)`);
}

filter.addEventListener('input', draw);
byId('more').addEventListener('click', () => {
  limit *= 2;
  draw();
});

/** @param {import('./types.js').Status} status */
export function showChannels(status) {
  latest = status;
  draw();
}
