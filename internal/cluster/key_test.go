package cluster

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net/netip"
	"testing"
	"time"
)

func TestANodeWithTheWrongKeyIsRefusedAndBothSidesSaySo(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, 2)
		stranger := nodes[0].another("stranger", func(c *Config) { c.Key = newKey() })
		time.Sleep(warnInterval / 2)
		for _, n := range []*node{nodes[0], stranger} {
			if refused, warnings := n.Status().Refused, n.warnings.count("cluster's key"); refused < 4 || warnings != 1 {
				r.Errorf("%s refused %d times, and warned %d times", n.name, refused, warnings)
			}
		}
		r.settle(2, nodes...)
		r.settle(1, stranger)

		if _, err := stranger.list.Ping("n1", nodes[1].Addr()); err == nil {
			r.Error("a ping with the wrong key was answered")
		}
		nodes[1].awaitWarning("cluster's key")
	})
}

func TestAClientMustProveTheKey(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, 2)
		wrong, err := deriveKeys(newKey())
		if err != nil {
			r.Fatal(err)
		}
		own := nodes[0].keys.client.Certificates[0]
		for name, c := range map[string]struct {
			certificates []tls.Certificate
			admitted     bool
		}{
			"the key":               {[]tls.Certificate{own}, true},
			"no key":                {},
			"another key":           {certificates: wrong.client.Certificates},
			"the server's key":      {certificates: nodes[0].keys.server.Certificates},
			"the certificate alone": {certificates: []tls.Certificate{{Certificate: own.Certificate, PrivateKey: wrong.client.Certificates[0].PrivateKey}}},
		} {
			raw, _ := nodes[0].callFromOutside()
			conn := tls.Client(raw, &tls.Config{InsecureSkipVerify: true, Certificates: c.certificates})
			_, _ = conn.Write(newHello(0, "n1", "n0").encode())
			if n, err := conn.Read(make([]byte, 1)); (n > 0) != c.admitted {
				r.Errorf("a client with %s read %d bytes: %v", name, n, err)
			}
		}
	})
}

func TestNothingIsReadableOnTheWire(t *testing.T) {
	simulate(t, func(r rig) {
		first, recorded := r.start(Config{Name: "library-gateway", Key: newKey()}), &r.network.recorded
		nodes := []*node{first, first.another("physics-gateway", nil)}
		r.settle(2, nodes...)
		small, large := []byte("secret window"), bytes.Repeat([]byte("secret piece"), 1000)
		nodes[0].Link("http").Announce(small)
		nodes[0].Link("rtsp").Announce(large)
		r.expectWindows(nodes[1], "http", nodes[0], small)
		r.expectWindows(nodes[1], "rtsp", nodes[0], large)
		dialled, accepted := r.connect(nodes[0], nodes[1])
		r.transfer(dialled, accepted, large)
		if seen := recorded.count(""); seen < len(large) {
			r.Fatalf("only %d characters were sent", seen)
		}
		for _, text := range []string{"secret", "gateway", string(nodes[0].config.Key)} {
			if recorded.count(text) > 0 {
				r.Errorf("%q is on the wire", text)
			}
		}
	})
}

func TestASilentConnectionIsClosed(t *testing.T) {
	simulate(t, func(r rig) {
		n := r.start(Config{Key: newKey()})
		conn, _ := n.callFromOutside()
		_ = conn.SetDeadline(time.Now().Add(streamTimeout + time.Millisecond))
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || n.Status().Refused != 0 {
			r.Errorf("%v, with %d refused", err, n.Status().Refused)
		}
	})
}

func TestOneHostCannotTakeAllHandshakes(t *testing.T) {
	g, host := gate{byHost: map[netip.Addr]int{}}, netip.MustParseAddr("192.0.2.1")
	for entered := 0; entered < maxHandshakes; host = host.Next() {
		for range maxHandshakesPerHost {
			entered++
			if !g.enter(host) {
				t.Fatalf("handshake %d was refused", entered)
			}
		}
		if g.enter(host) {
			t.Fatal("a host went over its limit")
		}
	}
	if g.enter(host) {
		t.Error("the hosts went over the limit")
	}
	g.leave(host.Prev())
	if !g.enter(host) {
		t.Error("a finished handshake made no room")
	}
}
