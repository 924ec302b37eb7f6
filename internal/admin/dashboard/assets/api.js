// Talks to the admin port.

const TOKEN_KEY = 'slwcache-token';
const TIMEOUT_MS = 8000;
const CLOCK_SLACK_MS = 2000; // the Date header has whole seconds

let token = '';
let clockOffset = 0;
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? '';
} catch {
  // Storage is blocked: the token lasts until the page is loaded again.
}

/** A reply that is not a success. */
export class Refusal extends Error {
  /** @param {number} status @param {string} text */
  constructor(status, text) {
    super(text.trim() || `HTTP status ${status}`);
    this.status = status;
  }
}

export const hasToken = () => token !== '';

/** @param {string} value */
export function setToken(value) {
  token = value;
  try {
    sessionStorage.setItem(TOKEN_KEY, value);
  } catch {
    // As above.
  }
}

/** Unix seconds by the gateway's clock, which the browser's may not match. */
export const gatewayNow = () => (Date.now() + clockOffset) / 1000;

/** @param {string} path @param {object} [body] is posted */
async function ask(path, body) {
  const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
  if (body) headers.set('Content-Type', 'application/json');
  const reply = await fetch(path, {
    method: body ? 'POST' : 'GET', headers, body: JSON.stringify(body), signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!reply.ok) throw new Refusal(reply.status, await reply.text());
  const offset = Date.parse(reply.headers.get('Date') ?? '') - Date.now();
  clockOffset = Math.abs(offset) > CLOCK_SLACK_MS ? offset : 0;
  return reply;
}

/** @returns {Promise<import('./types.js').Status>} */
export const getStatus = async () => (await ask('status')).json();

/** @param {import('./types.js').Span} span @returns {Promise<import('./types.js').Uplink>} */
export const getHistory = async (span) => (await ask(`history?span=${span}`)).json();

/** @param {string} channel an id, or "" for all */
export const purge = (channel) => ask('purge', { channel });

/** @param {boolean} on */
export const passThrough = (on) => ask('pass-through', { on });
