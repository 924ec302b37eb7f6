package redirect

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"time"
)

// Neighbours is a gateway's way to the others of its cluster. Its connections
// must be authenticated, and their RemoteAddr must give the other's name.
type Neighbours interface {
	net.Listener
	Dial(ctx context.Context, node string) (net.Conn, error)
	// Keeper names the gateway that keeps a group, or is "" for this one. It
	// is called for every request.
	Keeper(number uint64) (node string)
	// Failed reports that a gateway did not answer.
	Failed(node string)
	// Disowned reports that a gateway denies keeping a group.
	Disowned(node string, number uint64)
}

// courier is the post over real connections, one for each direction.
type courier struct {
	Neighbours
	deliver func(node string, frame []byte) error
	running context.Context
	stop    context.CancelFunc
	work    sync.WaitGroup

	mu    sync.Mutex
	lines map[string]*line
}

// line is the way to one neighbour. Whatever gathers during a write goes in the next.
type line struct {
	pending []byte
	ready   chan struct{}
	cut     context.CancelFunc
}

func newCourier(n Neighbours, deliver func(node string, frame []byte) error) *courier {
	c := &courier{Neighbours: n, deliver: deliver, lines: map[string]*line{}}
	c.running, c.stop = context.WithCancel(context.Background())
	return c
}

func (c *courier) listen() {
	c.work.Go(func() {
		for {
			conn, err := c.Accept()
			if err != nil {
				return
			}
			c.work.Go(func() { c.read(conn) })
		}
	})
}

func (c *courier) read(conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(c.running, func() { conn.Close() })()
	node, in, buffer := conn.RemoteAddr().String(), bufio.NewReader(conn), make([]byte, maxFrame)
	for conn.SetReadDeadline(time.Now().Add(2*lineIdle)) == nil {
		if _, err := io.ReadFull(in, buffer[:2]); err != nil {
			return
		}
		frame := buffer[:binary.BigEndian.Uint16(buffer)]
		if _, err := io.ReadFull(in, frame); err != nil || c.deliver(node, frame) != nil {
			return
		}
	}
}

func (c *courier) send(node string, frame []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.lines[node]
	if l == nil && len(c.lines) < maxLines && c.running.Err() == nil {
		ctx, cut := context.WithCancel(c.running)
		l = &line{ready: make(chan struct{}, 1), cut: cut}
		c.lines[node] = l
		c.work.Go(func() { c.carry(ctx, node, l) })
	}
	if l == nil || len(l.pending) > maxPending {
		return
	}
	l.pending = append(binary.BigEndian.AppendUint16(l.pending, uint16(len(frame))), frame...)
	select {
	case l.ready <- struct{}{}:
	default:
	}
}

func (c *courier) carry(ctx context.Context, node string, l *line) {
	if err := c.write(ctx, node, l); err != nil && ctx.Err() == nil {
		c.Failed(node)
	}
	l.cut()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lines[node] == l {
		delete(c.lines, node)
	}
}

func (c *courier) write(ctx context.Context, node string, l *line) error {
	dialling, cancel := context.WithTimeout(ctx, lineTimeout)
	conn, err := c.Dial(dialling, node)
	cancel()
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	idle := time.NewTimer(lineIdle)
	defer idle.Stop()
	for batch := []byte(nil); err == nil; idle.Reset(lineIdle) {
		select {
		case <-l.ready:
		case <-idle.C:
			return nil
		case <-ctx.Done():
			return nil
		}
		c.mu.Lock()
		batch, l.pending = l.pending, batch[:0]
		c.mu.Unlock()
		if err = conn.SetWriteDeadline(time.Now().Add(lineTimeout)); err == nil {
			_, err = conn.Write(batch)
		}
	}
	return err
}

func (c *courier) hangUp(node string) {
	c.Failed(node)
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.lines[node]; l != nil {
		l.cut()
		delete(c.lines, node)
	}
}

// shut ends every goroutine. The caller must hold nothing that deliver needs.
func (c *courier) shut() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.Close()
	c.work.Wait()
}
