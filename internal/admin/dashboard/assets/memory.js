// What more memory would gain.
import { byId, html, measure, show } from './dom.js';
import { memory, percent, plural } from './format.js';

const WORTHWHILE = 0.01; // of the traffic

/** @param {import('./types.js').Status} status */
export function showMemory(status) {
  const steps = status.more_memory ?? [];
  if (steps.length < 2) {
    return show(byId('memory'), html('p', { class: 'soft' }, 'There is no estimate yet. It needs live channels that several people have watched for a while.'));
  }
  const [now] = steps, best = Math.max(...steps.map((s) => s.hit_ratio));
  const enough = steps.find((s) => best - s.hit_ratio < WORTHWHILE) ?? now;
  const points = Math.max(1, Math.round(100 * (enough.hit_ratio - now.hit_ratio)));
  const [answer, reason] = enough === now
    ? ['No.', `Even ${memory(steps[steps.length - 1].memory)} would add less than one percentage point.`]
    : ['Yes.', `${memory(enough.memory)} would save about ${plural(points, 'percentage point')} more.`];
  show(byId('memory'),
    html('p', {}, html('strong', {}, answer), ' ', reason),
    ...steps.map((s) => measure(memory(s.memory) + (s === now ? ' (now)' : ''), `${percent(s.hit_ratio)} saved`, s.hit_ratio, s === now ? '' : 'without')),
    html('small', {}, 'Estimated from how far behind live the present viewers are.'));
}
