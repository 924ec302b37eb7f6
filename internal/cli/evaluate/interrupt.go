package evaluate

import (
	"context"
	"errors"
	"io"
	"time"
)

// interruptible is a reader that ends with its context, even while its source is silent.
type interruptible struct {
	ctx    context.Context
	source io.Reader
	pipe   *io.PipeReader
}

func (r *interruptible) Read(p []byte) (int, error) {
	if r.pipe == nil {
		pipe, w := io.Pipe()
		r.pipe = pipe
		context.AfterFunc(r.ctx, func() { w.CloseWithError(errors.New("interrupted")) })
		go func() {
			_, err := io.Copy(w, r.source)
			w.CloseWithError(err)
		}()
	}
	return r.pipe.Read(p)
}

func (r *interruptible) close() {
	if r.pipe != nil {
		r.pipe.Close()
	}
}

// finishes waits for work to be done, and reports whether it was left to finish.
// Work that is interrupted gets only a moment: it may be reading a silent pipe.
func finishes(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		case <-time.After(time.Second):
		}
	}
	return ctx.Err() == nil
}
