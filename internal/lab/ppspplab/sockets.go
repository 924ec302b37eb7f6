package ppspplab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"slwcache/internal/lab"
)

const maxDatagram = 2048

// RunOn plays the whole show on real sockets in a network, and returns when
// the viewers have finished or given up, or with the context's error.
func (a *Audience) RunOn(ctx context.Context, n lab.Network) (err error) {
	ctx, fail := context.WithCancelCause(ctx)
	var conns []*net.UDPConn
	var readers sync.WaitGroup
	defer func() {
		fail(nil)
		for _, conn := range conns {
			err = errors.Join(err, conn.Close())
		}
		readers.Wait()
	}()
	for _, h := range a.hosts {
		conn, err := n.NamespaceOf(h.addr.Addr()).ListenUDP(h.addr)
		if err != nil {
			return err
		}
		conns = append(conns, conn)
		h.send = func(to netip.AddrPort, payload []byte) {
			// A failed send is a lost datagram, and shows in the counts.
			_, _ = conn.WriteToUDPAddrPort(payload, to)
		}
	}
	start := time.Now()
	for i, h := range a.hosts {
		readers.Go(func() { fail(h.readFrom(conns[i], start)) })
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		if over, err := a.tick(time.Since(start)); over || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
		}
	}
}

func (h *host) readFrom(conn *net.UDPConn, start time.Time) error {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return fmt.Errorf("peer %s: %w", h.addr, err)
		}
		h.receive(time.Since(start), from, buf[:n])
	}
}
