package endless

import (
	"context"
	"io"
	"time"

	"slwcache/internal/tv/tape"
	"slwcache/internal/web/server"
)

const (
	// maxAhead is how far a download is read beyond its quickest viewer.
	maxAhead = 256 << 10
	// The pace is measured from the end of the first burst, and over some time.
	burst, minPaced = time.Second, 2 * time.Second
)

// pump reads a stream's source onto its tape.
type pump struct {
	*stream
	recorder *tape.Recorder
	whole    func(io.Reader, int64)
	written  int64
	mark     struct{ age, clock time.Duration }
}

func (p *pump) run(src *source, seen []byte) {
	_, err := p.Write(seen)
	for skip := int64(0); err == nil; {
		err = p.copy(src, skip)
		if next := p.replace(err); next != nil {
			src, skip, err = next.source, p.join(next), nil
		}
	}
	h := p.hub
	if err == io.EOF && p.whole != nil && p.storable && !p.closes { //nolint:errorlint // a wrapped EOF is a cut connection
		p.offerWhole()
	}
	p.recorder.Close(err)
	h.mu.Lock()
	p.unlist()
	p.ended, p.file = true, err == io.EOF && !p.proven && p.age() < keep //nolint:errorlint // likewise
	done := p.retire()
	h.mu.Unlock()
	if done {
		p.tape.Discard()
	}
}

// copy returns why the source has ended.
func (p *pump) copy(src *source, skip int64) error {
	defer src.close()
	defer src.follow(p.ctx)()
	_, err := io.CopyN(io.Discard, src, skip)
	if err == nil {
		_, err = server.Copy(p, src)
	}
	p.recorder.Flush()
	if err == nil {
		return io.EOF
	}
	return err
}

// Write waits while every viewer is far behind, as the origin would have had to.
func (p *pump) Write(b []byte) (int, error) {
	for p.note(b) {
		select {
		case <-p.wake:
		case <-p.ctx.Done():
			return 0, context.Cause(p.ctx)
		}
	}
	p.written += int64(len(b))
	return p.recorder.Write(b)
}

// note keeps the opening and the pace, and reports whether the pump is too far ahead.
func (p *pump) note(b []byte) (wait bool) {
	state, _ := p.tape.State()
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	if int64(len(p.opening)) == p.written {
		p.opening = append(p.opening, b[:min(len(b), openingBytes-len(p.opening))]...)
	}
	age := p.age()
	if p.mark.age == 0 && age >= burst {
		p.mark.age, p.mark.clock = age, state.Clock
	}
	passed, played := age-p.mark.age, state.Clock-p.mark.clock
	p.paced = passed >= minPaced && (played-passed).Abs() <= passed/4
	ahead := p.hub.keepBytes() / 4
	if !p.proven && p.doubts == 0 {
		ahead = min(ahead, maxAhead)
	}
	for v := range p.viewers {
		if state.Bytes-v.offset.Load() <= ahead {
			return false
		}
	}
	return true
}

// join goes over to another connection, and returns how many of its bytes the tape has already.
func (p *pump) join(next *splice) (skip int64) {
	if next.offset == nowhere {
		p.recorder.Break()
		return 0
	}
	state, _ := p.tape.State()
	return state.Bytes - next.offset
}

func (p *pump) offerWhole() {
	p.hub.mu.Lock()
	live := p.proven
	p.hub.mu.Unlock()
	reader := p.tape.Beginning()
	if reader == nil {
		return
	}
	defer reader.Close()
	if !live {
		p.whole(io.LimitReader(readerFunc(func(b []byte) (int, error) {
			if _, err := reader.Wait(p.ctx); err != nil {
				return 0, err
			}
			return reader.Read(b)
		}), p.written), p.written)
	}
}
