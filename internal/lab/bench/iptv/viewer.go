package iptv

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"sync/atomic"

	"slwcache/internal/lab"
	"slwcache/internal/media/mpegts"
)

const readBytes = 256 << 10

// viewer watches one channel from the LAN.
type viewer struct {
	checker
	received atomic.Uint64 // Packets, for other goroutines
}

// watch checks packets until ctx ends or enough says so.
func (v *viewer) watch(ctx context.Context, lan *lab.Namespace, enough func() bool) error {
	conn, err := lan.Dial(ctx, "tcp", relayAddr())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })() // so that Read returns
	if _, err := fmt.Fprintf(conn, "GET /udp/%s HTTP/1.1\r\nHost: %s\r\n\r\n", group(int(v.signal)), relayAddr()); err != nil {
		return err
	}
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // that would read it to its end
	if err != nil {
		return err
	}
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the relay answered %s", resp.Status)
	}
	for buffer, held := make([]byte, readBytes), 0; !enough(); {
		n, err := resp.Body.Read(buffer[held:])
		if err != nil {
			return err
		}
		rest := buffer[:held+n]
		if v.Packets == 0 { // a relay may begin in the middle of one
			const proof = 3
			at := mpegts.Sync(rest, proof)
			if held += n; at < 0 && held < readBytes {
				continue
			}
			rest = rest[max(at, 0):]
		}
		for ; len(rest) >= mpegts.PacketSize; rest = rest[mpegts.PacketSize:] {
			v.check(rest[:mpegts.PacketSize])
		}
		held = copy(buffer, rest)
		v.received.Store(v.Packets)
	}
	return nil
}
