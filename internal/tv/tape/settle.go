package tape

// Settle lets readers have all whole packets and frames, drops the rest, and returns the offset of the next byte.
func (r *Recorder) Settle() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed && r.scanner != nil {
		r.buffer = r.buffer[:max(r.stored, r.scanned)]
		r.publish(len(r.buffer))
	}
	return r.offset
}
