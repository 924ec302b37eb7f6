// The gateway's state in a word, and what needs attention.
import { Refusal } from './api.js';
import { banner, byId, show } from './dom.js';

/** @typedef {import('./types.js').Status} Status */

let lastHeard = '';

/** Has no count or time, or a screen reader would say it every second. @param {import('./types.js').Warning} w @param {string} front */
const warning = (w, front) => banner('warn', `${front}: ${w.message.replace(/\.$/, '')}.`, w.setting ? `What would help: ${w.setting}.` : '');

/** @param {Status} status */
function* problems(status) {
  if (status.stopped) yield banner('bad', 'The cache has stopped.', status.stopped);
  if (status.pass_through) {
    yield banner('warn', 'Pass-through is on.', 'Viewers are served, but the cache saves nothing. The uplink may carry more than the chart shows.');
  }
  for (const { name, state } of status.interfaces ?? []) {
    if (state !== 'up') yield banner('bad', `Interface ${name} is ${state}.`, 'Nothing is cached on it. Caching resumes by itself when it is back.');
  }
  for (const { title, text } of status.fronts.flatMap((f) => f.problems ?? [])) yield banner('bad', title, text);
  for (const w of status.warnings) yield warning(w, status.fronts.find((f) => f.name === w.front)?.title ?? w.front);
  if (status.reload_error) {
    yield banner('bad', 'The last reload failed, so the old settings are still in force.', status.reload_error);
  }
  if (status.restart_needed?.length) {
    yield banner('warn', 'Some changed settings wait for a restart:', status.restart_needed.join(', '));
  }
  if (status.cluster?.problems?.length) {
    yield banner('warn', 'The cluster has a problem.', 'The Cluster section below has the details.');
  }
}

/** @param {Error} error */
function lostConnection(error) {
  const [title, cause] = error instanceof Refusal
    ? ['The gateway gives no figures.', `It says: ${error.message}.`] : ['No connection to the gateway.', 'It may have stopped.'];
  const age = lastHeard && ` The figures below are from ${lastHeard}.`;
  return banner('bad', title, `${cause}${age} This page keeps trying.`);
}

/** @param {Status | undefined} status @param {Error | undefined} error @param {number} problems */
function stateOf(status, error, problems) {
  if (error) return ['bad', 'No connection'];
  if (!status) return ['', 'Locked'];
  if (status.pass_through) return ['warn', 'Pass-through'];
  if (!status.memory_limit) return ['', 'No cache'];
  return problems ? ['warn', 'Needs attention'] : ['good', 'Caching'];
}

/** @param {Status | undefined} status the last one known @param {Error} [error] why there is no newer one */
export function showBanners(status, error) {
  if (status && !error) lastHeard = new Date().toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });
  const banners = error ? [lostConnection(error)] : status ? [...problems(status)] : [];
  show(byId('banners'), ...banners);

  const [kind, word] = stateOf(status, error, banners.length);
  byId('state').className = `pill ${kind}`;
  show(byId('state'), word);
  show(byId('pass-through'), status?.pass_through ? 'Resume caching' : 'Switch to pass-through');
  byId('figures').classList.toggle('stale', Boolean(error));
  for (const button of byId('actions').querySelectorAll('button')) button.disabled = Boolean(error) || !status?.memory_limit;
}
