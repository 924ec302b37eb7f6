// Changes to the gateway: each is confirmed first and reported afterwards.
import { passThrough, purge } from './api.js';
import { byId, show } from './dom.js';

const NOTICE_MS = 6000;
const dialog = /** @type {HTMLDialogElement} */ (byId('confirm'));
let noticeTimer = 0;

byId('confirm-no').addEventListener('click', () => dialog.close());

/** @param {{question: string, effect: string, verb: string, done: string}} words @param {() => Promise<Response>} act */
async function confirmed(words, act) {
  show(byId('confirm-title'), words.question);
  show(byId('confirm-text'), words.effect);
  show(byId('confirm-yes'), words.verb);
  dialog.showModal();
  // Not the close event: an earlier question's can come after this one has opened.
  await new Promise((yes) => { byId('confirm-yes').onclick = yes; });
  dialog.close();
  show(byId('notice'), await act().then(() => words.done, (error) => `That failed: ${error.message}`));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => show(byId('notice')), NOTICE_MS);
}

/** @param {string} id a channel's, or "" for all @param {string} what */
export const confirmPurge = (id, what) => confirmed({
  question: `Purge ${what}?`,
  effect: 'The video held in memory is dropped. The uplink carries more until the cache has filled again.',
  verb: 'Purge',
  done: `Purged ${what}.`,
}, () => purge(id));

const STOP = {
  question: 'Switch to pass-through?',
  effect: 'Viewers keep watching, but each one’s video crosses the uplink. Nothing is saved until you resume.',
  verb: 'Switch to pass-through',
  done: 'Pass-through is on.',
};
const RESUME = {
  question: 'Resume caching?',
  effect: 'Viewers are served from the cache again.',
  verb: 'Resume caching',
  done: 'Caching has resumed.',
};

/** @param {boolean} on */
export const confirmPassThrough = (on) => confirmed(on ? STOP : RESUME, () => passThrough(on));
