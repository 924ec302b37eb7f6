package iptv

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"slwcache/internal/media/mpegts"
	"slwcache/internal/pause"
)

const (
	datagramPackets = 7
	sendInterval    = time.Millisecond
)

// group is a channel's. All share a port, as an operator's often do.
func group(channel int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 1, 1, byte(1 + channel)}), 5000)
}

// broadcast sends channels as plain UDP, with their key frames at different times, until ctx ends.
func broadcast(ctx context.Context, conn *net.UDPConn, channels int) error {
	var datagram [datagramPackets * mpegts.PacketSize]byte
	for began, sent := time.Now(), 0; pause.For(ctx, sendInterval); {
		for due := int(time.Since(began) * gopPackets / gopTime); sent < due && ctx.Err() == nil; sent += datagramPackets {
			for c := range channels {
				for i := range datagramPackets {
					signal(c).fill((*mpegts.Packet)(datagram[i*mpegts.PacketSize:]), c*gopPackets/channels+sent+i)
				}
				if _, err := conn.WriteToUDPAddrPort(datagram[:], group(c)); err != nil {
					return fmt.Errorf("send multicast: %w", err)
				}
			}
		}
	}
	return nil
}
