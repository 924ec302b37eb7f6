package upstream_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/headers"
	"github.com/bluenviron/gortsplib/v5/pkg/mikey"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"slwcache/internal/rtsp/upstream"
)

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// certify returns the settings of a server at 10.0.0.1, and of a client that trusts it.
func (w *world) certify() (server, client *tls.Config) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(10, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	raw, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	w.must(err)
	certificate, err := x509.ParseCertificate(raw)
	w.must(err)
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{raw}, PrivateKey: private}}}, &tls.Config{RootCAs: roots}
}

func (w *world) describeSecure(trust *tls.Config) (*upstream.Session, error) {
	return upstream.Describe(context.Background(), &url.URL{Scheme: "rtsps", Host: "10.0.0.1", Path: "/tv"},
		upstream.Config{Network: w.network.Host("10.0.0.2"), TLS: trust, Flaw: func(text string) { w.flaws = append(w.flaws, text) }})
}

// picky is gortsplib's server with one transport.
type picky struct {
	protocol gortsplib.Protocol
	profile  headers.TransportProfile
	stream   *gortsplib.ServerStream
	onPlay   func()
	reports  atomic.Int64
}

func (p *picky) OnDescribe(*gortsplib.ServerHandlerOnDescribeCtx) (*base.Response, *gortsplib.ServerStream, error) {
	return &base.Response{StatusCode: base.StatusOK}, p.stream, nil
}

func (p *picky) OnSetup(ctx *gortsplib.ServerHandlerOnSetupCtx) (*base.Response, *gortsplib.ServerStream, error) {
	if ctx.Transport.Protocol != p.protocol || ctx.Transport.Profile != p.profile {
		return &base.Response{StatusCode: base.StatusUnsupportedTransport}, nil, nil
	}
	return &base.Response{StatusCode: base.StatusOK}, p.stream, nil
}

func (p *picky) OnPlay(ctx *gortsplib.ServerHandlerOnPlayCtx) (*base.Response, error) {
	p.onPlay()
	ctx.Session.OnPacketRTCPAny(func(_ *description.Media, pkt rtcp.Packet) {
		if report, ok := pkt.(*rtcp.ReceiverReport); ok && len(report.Reports) > 0 {
			p.reports.Add(1)
		}
	})
	return &base.Response{StatusCode: base.StatusOK}, nil
}

func TestServerWithTLS(t *testing.T) {
	type way struct {
		protocol gortsplib.Protocol
		profile  headers.TransportProfile
		first    uint16 // sequence number
	}
	each(t, map[string]way{
		"RTP in TCP":             {gortsplib.ProtocolTCP, headers.TransportProfileAVP, 65500},
		"SRTP in TCP":            {gortsplib.ProtocolTCP, headers.TransportProfileSAVP, 65500},
		"SRTP in UDP":            {gortsplib.ProtocolUDP, headers.TransportProfileSAVP, 65500},
		"a rollover after SETUP": {gortsplib.ProtocolTCP, headers.TransportProfileSAVP, 1},
	}, func(w *world, way way) {
		own, trust := w.certify()
		host, handler := w.network.Host("10.0.0.1"), &picky{protocol: way.protocol, profile: way.profile}
		server := &gortsplib.Server{
			Handler: handler, TLSConfig: own, RTSPAddress: ":322", UDPRTPAddress: ":8000", UDPRTCPAddress: ":8001",
			Listen: host.Listen, ListenPacket: host.ListenPacket,
		}
		w.must(server.Start())
		defer server.Close()
		var medias []*description.Media
		for range 2 {
			medias = append(medias, &description.Media{Type: description.MediaTypeVideo, Formats: []format.Format{&format.VP8{PayloadTyp: 96}}})
		}
		handler.stream = &gortsplib.ServerStream{Server: server, Desc: &description.Session{Medias: medias}}
		w.must(handler.stream.Initialize())
		defer handler.stream.Close()
		payload := func(track int, sequence uint16) []byte { return []byte{byte(track), byte(sequence), 1, 2, 3} }
		write := func(sequence uint16, stamp int) {
			for track, m := range medias {
				header := rtp.Header{Version: 2, PayloadType: 96, SequenceNumber: sequence, Timestamp: uint32(stamp)}
				if err := handler.stream.WritePacketRTP(m, &rtp.Packet{Header: header, Payload: payload(track, sequence)}); err != nil {
					w.Error(err)
				}
			}
		}
		for _, sequence := range []uint16{30000, 60000, 20000, 40000, 65000} {
			write(sequence, 0)
		}
		handler.onPlay = func() { write(way.first-1, 0) }

		if _, err := w.describeSecure(&tls.Config{RootCAs: x509.NewCertPool()}); err == nil || !strings.Contains(err.Error(), "certificate") {
			w.Errorf("a server that is not trusted gives %v", err)
		}
		session, err := w.describeSecure(trust)
		w.must(err)
		defer session.Close()
		var got [2][]upstream.Packet
		_, err = session.Play(context.Background(), "", func(p upstream.Packet) { got[p.Track] = append(got[p.Track], p) })
		w.must(err)
		const count = 300
		for n := range count {
			time.Sleep(frameTime)
			write(way.first+uint16(n), n*3600)
		}
		time.Sleep(frameTime)
		session.Close()
		for track, packets := range got {
			if len(packets) != count {
				w.Fatalf("%d of %d packets came, and it says %q", len(packets), count, w.flaws)
			}
			for n, p := range packets {
				if !bytes.Equal(p.Payload, payload(track, way.first+uint16(n))) {
					w.Fatalf("packet %d of track %d is %x", n, track, p.Payload)
				}
			}
			if packets[count-1].Sent.IsZero() {
				w.Error("the server's reports were not read")
			}
		}
		if handler.reports.Load() == 0 || w.flaws != nil {
			w.Errorf("the server read %d reports, and the client says %q", handler.reports.Load(), w.flaws)
		}
	})
}

func (w *world) playSecure(s *script) (got []upstream.Packet, err error) {
	own, trust := w.certify()
	l, _ := w.network.Host("10.0.0.1").Listen("tcp", ":322")
	defer l.Close()
	s.SDP = strings.Replace(video, "AVP", "SAVP", 1) + s.SDP
	go s.Serve(tls.NewListener(l, own))
	session, err := w.describeSecure(trust)
	w.must(err)
	if _, err = session.Play(context.Background(), "", func(p upstream.Packet) { got = append(got, p) }); err == nil {
		err = session.Wait(context.Background())
	}
	session.Close()
	return got, err
}

func TestServerThatSendsWithOurKey(t *testing.T) {
	each(t, map[string]int{"whole": 200, "damaged": 0}, func(w *world, want int) {
		var sealer atomic.Pointer[srtp.Context]
		got, err := w.playSecure(&script{Quirk: func(c *call) bool {
			if c.Method != base.Setup {
				return false
			}
			key := keyOf(c)
			if key == nil || len(key.SPI) == 0 {
				return c.Answer(463)
			}
			made, _ := srtp.CreateContext(key.KeyData[:16], key.KeyData[16:], srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.MasterKeyIndicator(key.SPI))
			sealer.Store(made)
			return c.Answer(200, "Session: 1", "Transport: "+c.Get("Transport"))
		}, Play: func(c *call) {
			for n := range 200 {
				p, _ := sealer.Load().EncryptRTP(nil, picture(n), nil)
				if want == 0 {
					p[12]++
				}
				c.Interleave(0, p)
			}
		}})
		if len(got) != want || want > 0 && !bytes.Equal(got[7].Payload, []byte{5, 7}) || want == 0 && len(w.flaws) != 1 {
			w.Errorf("%d pictures came, with %q, and then: %v", len(got), w.flaws, err)
		}
	})
}

func keyOf(c *call) *mikey.SubPayloadKeyData {
	var header headers.KeyMgmt
	if header.Unmarshal(c.Header["KeyMgmt"]) != nil {
		return nil
	}
	for _, payload := range header.MikeyMessage.Payloads {
		if keys, ok := payload.(*mikey.PayloadKEMAC); ok {
			return keys.SubPayloads[0]
		}
	}
	return nil
}

func TestUnusableKeySaysWhy(t *testing.T) {
	each(t, map[string]string{"no key by MIKEY": "", "MIKEY cannot be read": "a=key-mgmt:mikey AAAA\n"}, func(w *world, line string) {
		_, err := w.playSecure(&script{SDP: line, Quirk: only("RTP/SAVP/TCP", unsupported, new(atomic.Int64))})
		if want := strings.ReplaceAll(strings.Split(w.Name(), "/")[1], "_", " "); !strings.Contains(err.Error(), want) {
			w.Error(err)
		}
	})
}
