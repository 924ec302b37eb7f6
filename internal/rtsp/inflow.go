package rtsp

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net"
	"os"
	"time"

	"slwcache/internal/units"
)

// inflow is a connection on which we have asked a neighbour something.
type inflow struct {
	reply
	p      *Proxy
	node   string
	conn   net.Conn
	reader *bufio.Reader
	stop   func() bool
	offset time.Duration // from the neighbour's clock to ours
	timed  bool
}

// ask puts a question, whose position is on our clock. It waits for as long as
// the neighbour shows that it lives. The caller closes the inflow if it is OK.
func (p *Proxy) ask(ctx context.Context, node string, q question) (*inflow, error) {
	in, err := p.inquire(ctx, node, q)
	if err != nil {
		p.neighbourFailed(ctx, node, err)
	}
	return in, err
}

// inquire is ask without blame for a failure.
func (p *Proxy) inquire(ctx context.Context, node string, q question) (*inflow, error) {
	dialling, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	conn, err := p.cfg.Neighbours.Dial(dialling, node)
	if err != nil {
		return nil, err
	}
	in := &inflow{p: p, node: node, conn: conn, stop: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	in.reader = bufio.NewReaderSize(watchedConn{conn}, slabBytes)
	if err = in.exchange(q); err != nil {
		in.close()
		return nil, err
	}
	if !in.OK {
		in.close()
	}
	return in, nil
}

func (p *Proxy) neighbourFailed(ctx context.Context, node string, err error) {
	if ctx.Err() == nil {
		p.cfg.Neighbours.Failed(node)
		p.notes.Warn().Err(err).Str("node", units.Printable(node)).Msg("lost a neighbour")
	}
}

// watchedConn fails a read once the other end has been silent for too long.
type watchedConn struct{ net.Conn }

func (c watchedConn) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(silenceLimit)) // a closed connection fails the read too
	n, err := c.Conn.Read(p)
	if n == 0 && errors.Is(err, os.ErrDeadlineExceeded) { // perhaps it is we who stood still
		_ = c.SetReadDeadline(time.Now().Add(relayStep))
		return c.Conn.Read(p)
	}
	return n, err
}

func (in *inflow) close() {
	in.stop()
	_ = in.conn.Close()
}

func (in *inflow) exchange(q question) error {
	if _, _, err := in.next(); err != nil {
		return err
	}
	if q.Position != 0 {
		q.Position -= in.offset
	}
	body, err := json.Marshal(q)
	if err != nil {
		return err
	}
	_ = in.conn.SetWriteDeadline(time.Now().Add(silenceLimit))
	if _, err := in.conn.Write(appendMessage(nil, questionMessage, body)); err != nil {
		return err
	}
	_ = in.conn.SetWriteDeadline(time.Time{})
	for {
		switch kind, _, err := in.next(); {
		case err != nil, kind == replyMessage:
			return err
		case kind != clockMessage:
			return errBadMessage
		}
	}
}

// next reads a message, and takes in the neighbour's clock and replies.
func (in *inflow) next() (kind byte, body []byte, err error) {
	switch kind, body, err = readMessage(in.reader); {
	case err != nil:
	case kind == clockMessage && len(body) == 8:
		// The quickest message tells the most, and clocks drift.
		offset := in.p.now() - time.Duration(binary.BigEndian.Uint64(body))
		if in.timed {
			offset = min(offset, in.offset+beatStep/1000)
		}
		in.offset, in.timed = offset, true
	case kind == clockMessage, !in.timed:
		err = errBadMessage
	case kind == replyMessage:
		in.reply = reply{}
		err = json.Unmarshal(body, &in.reply)
	}
	return kind, body, err
}

// record takes packets until the neighbour's last reply, or its failure.
func (in *inflow) record(rec *recorder) error {
	ch := rec.feed.ch
	sequences := make([]uint16, len(ch.clocks))
	var frame picture
	rec.reset(true)
	rec.expect(in.reply)
	defer rec.end()
	for {
		switch kind, body, err := in.next(); {
		case err != nil, kind == replyMessage:
			return err
		case kind == gapMessage:
			frame.release(rec.relay)
			rec.end()
			rec.reset(true)
		case kind == packetMessage:
			a, err := parsePacket(body, ch.clocks, sequences)
			if err != nil {
				return err
			}
			a.at += in.offset
			frame.add(ch, a, rec.relay)
		}
	}
}
