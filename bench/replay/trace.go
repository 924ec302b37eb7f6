package replay

import (
	"time"

	"slwcache/traces"
)

const traceBatch = 4096

// traceOut writes requests in batches, and keeps the first error.
type traceOut struct {
	writer *traces.Writer
	now    time.Duration
	batch  []traces.Request
	err    error
}

func (t *traceOut) add(r traces.Request) {
	t.batch = append(t.batch, r)
	if len(t.batch) == traceBatch {
		t.err = t.flush()
	}
}

func (t *traceOut) flush() error {
	batch := t.batch
	t.batch = t.batch[:0]
	if t.err != nil || len(batch) == 0 {
		return t.err
	}
	return t.writer.Write(batch)
}
