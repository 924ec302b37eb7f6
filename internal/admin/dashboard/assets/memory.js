// What more memory would gain.
import { byId, html, measure, show } from './dom.js';
import { memory, percent, plural } from './format.js';

const WORTHWHILE = 0.01; // of the traffic
const ROOMY = 0.5; // of the memory

/** @param {import('./types.js').Status} status */
function whyNoEstimate({ pass_through: passing, cluster, channels, memory_used: used, memory_limit: limit }) {
  if (passing) return 'There is no estimate during pass-through.';
  const shifted = channels.length > 0 && channels.every((c) => c.windows);
  if (!cluster && !shifted) return 'There is no estimate yet. It needs live channels that several people have watched for a while.';
  const fill = used < ROOMY * limit ? `Not now: only ${percent(used / limit)} of the memory is in use.` : 'It may: the memory is filling up.';
  return `${fill} There is no estimate of the gain ${cluster ? 'in a cluster' : 'for time-shifted channels'}.`;
}

/** @param {import('./types.js').Status} status */
export function showMemory(status) {
  const steps = status.more_memory ?? [];
  if (steps.length < 2) {
    return show(byId('memory'), html('p', { class: 'soft' }, whyNoEstimate(status)));
  }
  const [now] = steps, best = Math.max(...steps.map((s) => s.hit_ratio));
  const enough = steps.find((s) => best - s.hit_ratio < WORTHWHILE) ?? now;
  const points = Math.max(1, Math.round(100 * (enough.hit_ratio - now.hit_ratio)));
  const [answer, reason] = enough === now
    ? ['No.', `Even ${memory(steps[steps.length - 1].memory)} would add less than one percentage point.`]
    : ['Yes.', `${memory(enough.memory)} would save about ${plural(points, 'percentage point')} more.`];
  show(byId('memory'),
    html('p', {}, html('strong', {}, answer), ' ', reason),
    ...steps.map((s) => measure(memory(s.memory) + (s === now ? ' (now)' : ''), `about ${percent(s.hit_ratio)}`, s.hit_ratio, s === now ? '' : 'without')),
    html('small', {}, 'Estimated from how far behind live the present viewers are. It is too low while a channel or its viewers are new.'));
}
