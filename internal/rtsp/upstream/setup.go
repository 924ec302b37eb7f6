package upstream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
)

// transport is a way for a track to come.
type transport struct {
	name string
	udp  bool
	bare bool // MPEG-TS without RTP
}

// transports are offered one at a time, as many servers read only the first of a list. TCP loses nothing.
var transports = []transport{
	{name: "RTP/AVP/TCP"},
	{name: "MP2T/RTP/TCP"},
	{name: "MP2T/TCP", bare: true},
	{name: "RTP/AVP", udp: true},
	{name: "RTP/AVP/UDP", udp: true},
	{name: "MP2T/RTP/UDP", udp: true},
	{name: "MP2T/UDP", udp: true, bare: true},
	{name: "RAW/RAW/UDP", udp: true, bare: true},
}

var errOtherTransport = errors.New("SETUP: the server chooses a transport that was not offered")

// final are the refusals of a SETUP that no other transport would mend.
var final = []base.StatusCode{base.StatusUnauthorized, base.StatusNotFound, base.StatusNotEnoughBandwidth, base.StatusServiceUnavailable}

// setup finds a transport that the server takes. Its error is the most telling of the refusals.
func (s *Session) setup(ctx context.Context) (failure error) {
	for _, t := range transports {
		if t.bare && !s.Tracks[0].MPEGTS() || t.udp && s.url.Scheme == "rtsps" {
			continue
		}
		err := s.setupAll(ctx, t)
		if err == nil {
			return nil
		}
		status := Status(err)
		if !errors.Is(err, errHungUp) && !errors.Is(err, errOtherTransport) && (status < base.StatusBadRequest || slices.Contains(final, status)) {
			return err
		}
		if failure == nil || Status(failure) == base.StatusUnsupportedTransport && status != 0 {
			failure = err
		}
		if s.id != "" || status == 0 {
			s.Close()
		}
	}
	return fmt.Errorf("%w, and takes no other unicast transport", failure)
}

// setupAll goes on without a track that is refused, unless that is the picture or all there is.
func (s *Session) setupAll(ctx context.Context, t transport) error {
	asked := s.link.open()
	if err := s.reconnect(ctx); err != nil {
		return err
	}
	var refused []error
	for i, track := range s.Tracks {
		err := s.setupTrack(ctx, i, t)
		switch status := Status(err); {
		case err == nil:
		case asked && i == 0 && errors.Is(err, errHungUp): // perhaps at what came before
			s.Close()
			return s.setupAll(ctx, t)
		case status < base.StatusBadRequest, track.Type == description.MediaTypeVideo && i == slices.IndexFunc(s.Tracks, isVideo),
			len(refused) == len(s.Tracks)-1, s.id == "" && status == base.StatusUnsupportedTransport:
			return err
		default:
			refused = append(refused, fmt.Errorf("track %d is left out: %w", i+1, err))
		}
	}
	for _, err := range refused {
		s.cfg.Flaw(err.Error())
	}
	return nil
}

func isVideo(t Track) bool { return t.Type == description.MediaTypeVideo }

func (s *Session) setupTrack(ctx context.Context, track int, t transport) error {
	offer, held := fmt.Sprintf("%s;unicast;interleaved=%d-%d", t.name, 2*track, 2*track+1), len(s.sockets)
	if t.udp {
		port, err := s.listen()
		if err != nil {
			return err
		}
		offer = fmt.Sprintf("%s;unicast;client_port=%d-%d", t.name, port, port+1)
	}
	res, err := s.do(ctx, base.Setup, s.Tracks[track].control, http.Header{"Transport": {offer}})
	if err != nil {
		s.closeSockets(held)
		return err
	}
	s.noteSession(res.header.Get("Session"))
	chosen, _, _ := strings.Cut(res.header.Get("Transport"), ",")
	name, _, _ := strings.Cut(strings.ToUpper(chosen), ";")
	fields := parameters(chosen)
	_, multicast := fields["multicast"]
	switch tcp := fields["interleaved"] != "" || strings.HasSuffix(name, "/TCP") || chosen == "" && !t.udp; {
	case tcp:
		s.closeSockets(held)
		data, reports := pair(fields["interleaved"], 2*track)
		link := s.link
		s.inflow.overTCP(track, data, reports, func(report []byte) {
			_ = link.write(append([]byte{base.InterleavedFrameMagicByte, byte(reports), byte(len(report) >> 8), byte(len(report))}, report...)) // the reader sees a failure
		})
		link.inflow.Store(s.inflow)
	case !t.udp || multicast:
		return errOtherTransport
	default:
		s.receiveUDP(track, s.sockets[held], s.sockets[held+1], fields)
	}
	return nil
}

// pair reads two ports or channels, of which the second may be left out.
func pair(text string, otherwise int) (data, reports int) {
	first, second, _ := strings.Cut(text, "-")
	data, err := strconv.Atoi(first)
	if err != nil {
		data = otherwise
	}
	reports, err = strconv.Atoi(second)
	if err != nil {
		reports = data + 1
	}
	return data, reports
}

// listen adds two sockets, on an even port and the next.
func (s *Session) listen() (port uint16, err error) {
	const tries, buffer = 100, 2 << 20
	for range tries {
		var a, b net.PacketConn
		a, err = s.cfg.Network.ListenPacket("udp", ":0")
		if err != nil {
			break
		}
		bound, _ := netip.ParseAddrPort(a.LocalAddr().String())
		b, err = s.cfg.Network.ListenPacket("udp", fmt.Sprint(":", bound.Port()^1))
		if err != nil {
			_ = a.Close()
			continue
		}
		if bound.Port()%2 == 1 {
			a, b = b, a
		}
		if udp, ok := a.(*net.UDPConn); ok {
			_ = udp.SetReadBuffer(buffer) // the system may allow less
		}
		s.sockets = append(s.sockets, a, b)
		return bound.Port() &^ 1, nil
	}
	return 0, fmt.Errorf("find two UDP ports for RTP: %w", err)
}

func (s *Session) closeSockets(keep int) {
	for _, socket := range s.sockets[keep:] {
		_ = socket.Close()
	}
	s.sockets = s.sockets[:keep]
}

func (s *Session) receiveUDP(track int, data, reports net.PacketConn, fields map[string]string) {
	server, in := s.link.server, s.inflow
	source, _ := netip.ParseAddr(fields["source"])
	dataPort, reportPort := pair(fields["server_port"], 0)
	send := func(from net.PacketConn, port int, p []byte) {
		if dataPort > 0 {
			_, _ = from.WriteTo(p, net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, uint16(port)))) // as any datagram, it may be lost
		}
	}
	in.overUDP(track, func(report []byte) { send(reports, reportPort, report) })
	// An empty packet of each kind opens a NAT on the way.
	send(data, dataPort, []byte{0x80, 11: 0})
	send(reports, reportPort, []byte{0x80, 201, 0, 1, 7: 0})
	for _, socket := range []net.PacketConn{data, reports} {
		s.readers.Go(func() {
			for buffer := make([]byte, 1<<16); ; {
				n, sender, err := socket.ReadFrom(buffer)
				if err != nil {
					return
				}
				from := addressOf(sender)
				in.datagram(track, socket == reports, from, from == server || from == source.Unmap(), slices.Clone(buffer[:n]))
			}
		})
	}
}
