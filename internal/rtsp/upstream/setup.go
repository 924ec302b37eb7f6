package upstream

import (
	"cmp"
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
	name   string
	udp    bool
	bare   bool // MPEG-TS without RTP
	secure bool // SRTP
}

// transports are offered one at a time, as many servers read only the first of a list. TCP loses nothing.
var transports = []transport{
	{name: "RTP/SAVP/TCP", secure: true},
	{name: "RTP/AVP/TCP"},
	{name: "MP2T/RTP/TCP"},
	{name: "MP2T/TCP", bare: true},
	{name: "RTP/SAVP", udp: true, secure: true},
	{name: "RTP/AVP", udp: true},
	{name: "RTP/AVP/UDP", udp: true},
	{name: "MP2T/RTP/UDP", udp: true},
	{name: "MP2T/UDP", udp: true, bare: true},
	{name: "RAW/RAW/UDP", udp: true, bare: true},
}

var (
	errOtherTransport = errors.New("SETUP: the server chooses a transport that was not offered")
	errKey            = errors.New("SETUP: the server's SRTP cannot be used")
)

// suits keeps keys inside TLS, and the media of rtsps out of the clear.
func (s *Session) suits(t transport) bool {
	private := s.url.Scheme == "rtsps"
	if t.secure {
		return private && s.Tracks[0].secure
	}
	return (!t.bare || s.Tracks[0].MPEGTS()) && (!t.udp || !private)
}

// final are the refusals of a SETUP that no other transport would mend.
var final = []base.StatusCode{base.StatusUnauthorized, base.StatusNotFound, base.StatusNotEnoughBandwidth, base.StatusServiceUnavailable}

// setup finds a transport that the server takes. Its error is the most telling of the refusals.
func (s *Session) setup(ctx context.Context) (failure error) {
	for _, t := range transports {
		if !s.suits(t) {
			continue
		}
		err := s.setupAll(ctx, t)
		if err == nil {
			return nil
		}
		status := Status(err)
		mendable := errors.Is(err, errHungUp) || errors.Is(err, errOtherTransport) || errors.Is(err, errKey)
		if !mendable && (status < base.StatusBadRequest || slices.Contains(final, status)) {
			return err
		}
		if failure == nil || Status(failure) == base.StatusUnsupportedTransport && (status != 0 || errors.Is(err, errKey)) {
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
	res, out, err := s.offer(ctx, track, offer, t.secure)
	if err != nil {
		s.closeSockets(held)
		return err
	}
	chosen, _, _ := strings.Cut(res.header.Get("Transport"), ",")
	name, _, _ := strings.Cut(strings.ToUpper(chosen), ";")
	fields := parameters(chosen)
	_, multicast := fields["multicast"]
	switch tcp := fields["interleaved"] != "" || strings.HasSuffix(name, "/TCP") || chosen == "" && !t.udp; {
	case chosen != "" && strings.Contains(name, "SAVP") != t.secure:
		return errOtherTransport
	case tcp:
		s.closeSockets(held)
		data, reports := pair(fields["interleaved"], 2*track)
		link := s.link
		s.inflow.overTCP(track, data, reports, func(report []byte) {
			if p, err := out.seal(report); err == nil {
				_ = link.write(append([]byte{base.InterleavedFrameMagicByte, byte(reports), byte(len(p) >> 8), byte(len(p))}, p...)) // the reader sees a failure
			}
		})
		link.inflow.Store(s.inflow)
	case !t.udp || multicast:
		return errOtherTransport
	default:
		s.receiveUDP(track, s.sockets[held], s.sockets[held+1], fields, out)
	}
	return nil
}

// offer sends a SETUP, and for SRTP trades keys. It returns the cipher of what we send.
func (s *Session) offer(ctx context.Context, track int, offer string, secure bool) (res message, out *cipher, err error) {
	control, header, ours := s.Tracks[track].control, http.Header{"Transport": {offer}}, ""
	if secure {
		if ours, err = newMIKEY(s.inflow.runs[track].own, s.sharesKey); err != nil {
			return res, nil, err
		}
		header["KeyMgmt"] = []string{`prot=mikey;uri="` + control + `";data="` + ours + `"`}
	}
	res, err = s.do(ctx, base.Setup, control, header)
	if secure && !s.sharesKey && Status(err) == base.StatusKeyManagementFailure {
		s.sharesKey = true
		return s.offer(ctx, track, offer, secure)
	} else if err != nil {
		return res, nil, err
	}
	s.noteSession(res.header.Get("Session"))
	if !secure {
		s.inflow.decipher(track, nil)
		return res, nil, nil
	}
	theirs := cmp.Or(parameters(res.header.Get("KeyMgmt"))["data"], s.Tracks[track].mikey)
	if s.sharesKey {
		theirs = ours
	}
	in, err := parseMIKEY(theirs)
	if err != nil {
		return res, nil, fmt.Errorf("%w: %w", errKey, err)
	}
	s.inflow.decipher(track, in)
	out, err = parseMIKEY(ours)
	return res, out, err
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

func (s *Session) receiveUDP(track int, data, reports net.PacketConn, fields map[string]string, out *cipher) {
	server, in := s.link.server, s.inflow
	source, _ := netip.ParseAddr(fields["source"])
	dataPort, reportPort := pair(fields["server_port"], 0)
	send := func(from net.PacketConn, port int, p []byte) {
		if p, err := out.seal(p); err == nil && dataPort > 0 {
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
