package mpegts

// Counters makes the continuity counters of segments run on, for packagers that begin each at 0.
// It changes nothing where they do already.
type Counters struct{ next map[uint16]byte }

// Renumber edits one whole segment.
func (c *Counters) Renumber(segment []byte) {
	if c.next == nil {
		c.next = map[uint16]byte{}
	}
	shifts := map[uint16]byte{}
	for _, p := range Packets(segment) {
		pid, step := p.PID(), p[3]>>4&1 // only a payload counts
		if p.Null() {
			continue
		}
		shift, shifting := shifts[pid]
		if !shifting {
			if next, seen := c.next[pid]; seen {
				shift = next - 1 + step - p[3]
			}
			shifts[pid] = shift
		}
		p[3] = p[3]&0xf0 | (p[3]+shift)&0xf
		c.next[pid] = p[3] + 1
	}
}
