package endless

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"sync/atomic"

	"slwcache/internal/cache"
	"slwcache/internal/front"
	"slwcache/internal/tv/tape"
	"slwcache/internal/web/origin"
	"slwcache/internal/web/server"
)

// viewer is one who follows a stream.
type viewer struct {
	stream  *stream
	request origin.Request // a copy, to be repeated
	login   string
	ctx     context.Context
	end     context.CancelCauseFunc
	reader  *tape.Reader
	offset  atomic.Int64 // how far it has got
	skips   bool         // the stream is live
	sum     uint32       // of what it has had until then
}

func (s *stream) newViewer(q *origin.Request, reader *tape.Reader) *viewer {
	v := &viewer{stream: s, request: q.Copy(context.Background(), q.URL.RawQuery), login: login(q), reader: reader, skips: !reader.Exact}
	reader.Exact = true // so that the pump is told when it has fallen behind
	v.ctx, v.end = context.WithCancelCause(q.Context())
	v.noteOffset()
	return v
}

func (v *viewer) noteOffset() {
	if v.reader.Seeking() {
		v.offset.Store(math.MaxInt64)
	} else {
		v.offset.Store(v.reader.Offset())
	}
	v.stream.nudge()
}

// follow sends the stream, less the bytes that the viewer has had, until either ends.
func (v *viewer) follow(out *output, had int64) error {
	defer v.end(nil)
	own, err := v.share(out, had)
	if own == nil {
		return err
	}
	defer own.close()
	defer own.follow(v.ctx)()
	sum := crc32.NewIEEE()
	if _, err := io.CopyN(sum, own, v.reader.Offset()); err != nil || sum.Sum32() != v.sum {
		return cache.ErrChanged
	}
	_, err = server.Copy(out, own)
	return err
}

// share returns a connection of the viewer's own if it has fallen behind in a file.
func (v *viewer) share(out *output, had int64) (*source, error) {
	defer v.stream.leave(v)
	defer func() { v.reader.Close() }()
	for {
		_, err := v.reader.Wait(v.ctx)
		if v.ctx.Err() != nil {
			err = context.Cause(v.ctx)
		}
		switch {
		case err == nil:
			had, err = v.send(out, had)
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a cut connection
			return nil, nil
		case errors.Is(err, tape.ErrBehind):
			var own *source
			if own, err = v.catchUp(); own != nil {
				return own, nil
			}
		}
		if err != nil {
			return nil, err
		}
	}
}

func (v *viewer) send(out *output, had int64) (stillHad int64, err error) {
	s, chunk := v.stream, server.Buffers.Get()
	defer server.Buffers.Put(chunk)
	const framing = 16 // so that a chunk is one write

	n, _ := v.reader.Read(chunk[:len(chunk)-framing]) // Wait tells what follows from an error
	if v.reader.Exact = true; !v.skips {
		v.sum = crc32.Update(v.sum, crc32.IEEETable, chunk[:n])
	}
	v.noteOffset()
	skip := min(had, int64(n))
	if _, err := out.Write(chunk[skip:n]); err != nil {
		return 0, err
	}
	s.hub.mu.Lock()
	if s.payer == nil {
		s.payer = v
	}
	saved := s.payer != v
	v.skips = v.skips || s.proven
	s.hub.mu.Unlock()
	if saved {
		s.count(front.Counts{BytesServed: uint64(n)})
	}
	return had - skip, nil
}

// catchUp lets the viewer skip ahead in a broadcast. In what may be a file, it returns a connection of its own.
func (v *viewer) catchUp() (*source, error) {
	s, h := v.stream, v.stream.hub
	h.mu.Lock()
	live, paced := v.skips || s.live(), s.paced
	h.mu.Unlock()
	if !live {
		defer s.doubt(v.login)()
		switch src, err := h.dial(v.ctx, &v.request); {
		case err == nil:
			defer src.follow(v.ctx)()
			if verdict, _ := s.judge(v.ctx, src, v.login); verdict != sameBroadcast {
				return src, nil
			}
			src.close()
		case !paced || !errors.Is(err, errNoStream): // or else the origin allows one connection
			return nil, err
		}
	}
	v.skips, v.reader.Exact = true, false
	v.offset.Store(math.MaxInt64)
	s.nudge()
	return nil, nil
}
