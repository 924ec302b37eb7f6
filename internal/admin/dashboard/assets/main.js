// Asks the gateway for its figures, again and again, and hands them to each part of the page.
import { confirmPassThrough, confirmPurge } from './actions.js';
import { Refusal, getHistory, getStatus, hasToken, setToken } from './api.js';
import { showBanners } from './banners.js';
import { onPurge, showChannels } from './channels.js';
import { showCluster } from './cluster.js';
import { byId, show } from './dom.js';
import { showMemory } from './memory.js';
import { showPassed } from './passed.js';
import { showSummary } from './summary.js';
import { showUplink } from './uplink.js';

const POLL_MS = 1000;
const HISTORY_MAX_AGE_MS = { '10m': 0, '24h': 10000, '30d': 10000 };

/** @type {import('./types.js').Span} */
let span = '10m';
/** @type {import('./types.js').Status | undefined} */
let status;
/** @type {{span: string, at: number, uplink: import('./types.js').Uplink} | undefined} */
let past;
let timer = 0;
let round = 0;

/** @param {import('./types.js').Span} span */
async function pastOf(span) {
  if (past?.span === span && performance.now() - past.at < HISTORY_MAX_AGE_MS[span]) return past;
  return { span, at: performance.now(), uplink: await getHistory(span) };
}

/** @param {import('./types.js').Status} status @param {import('./types.js').Uplink} uplink */
function render(status, uplink) {
  showAccess(true);
  showBanners(status);
  showSummary(status, uplink, span);
  showUplink(uplink);
  showChannels(status);
  showMemory(status);
  showPassed(status);
  showCluster(status.cluster);
}

/** @param {boolean} granted */
function showAccess(granted) {
  byId('login').hidden = granted;
  byId('figures').hidden = byId('actions').hidden = !granted;
}

function askForToken() {
  showAccess(false);
  showBanners(undefined);
  show(byId('token-error'), hasToken() ? 'The gateway did not accept that token.' : '');
  byId('token').focus();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round; // a click starts a new round, and this one's answer is then out of date
  try {
    const answers = await Promise.all([getStatus(), pastOf(span)]);
    if (mine !== round) return;
    [status, past] = answers;
    render(status, past.uplink);
  } catch (error) {
    if (mine !== round) return;
    if (error instanceof Refusal && error.status === 401) return askForToken();
    showBanners(status, /** @type {Error} */ (error));
  }
  if (!document.hidden) timer = setTimeout(refresh, POLL_MS);
}

byId('login').addEventListener('submit', (event) => {
  event.preventDefault();
  const field = /** @type {HTMLInputElement} */ (byId('token'));
  const token = field.value.trim();
  field.value = '';
  if (!/^[ -~]+$/.test(token)) return show(byId('token-error'), 'A token has only ASCII letters, digits and punctuation.');
  setToken(token);
  refresh();
});

const spanButtons = [...byId('spans').querySelectorAll('button')];
for (const button of spanButtons) {
  button.addEventListener('click', () => {
    span = /** @type {import('./types.js').Span} */ (button.value);
    for (const b of spanButtons) b.setAttribute('aria-pressed', String(b === button));
    refresh();
  });
}

byId('pass-through').addEventListener('click', () => confirmPassThrough(!status?.pass_through).then(refresh));
byId('purge-all').addEventListener('click', () => confirmPurge('', 'all channels').then(refresh));
onPurge((id, name) => confirmPurge(id, `“${name}”`).then(refresh));
document.addEventListener('visibilitychange', () => document.hidden || refresh());
refresh();
