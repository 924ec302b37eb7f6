package cluster

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestANodeWithTheWrongKeyIsRefusedAndBothSidesSaySo(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, 2)
	stranger := nodes[0].another(t, "stranger", func(c *Config) { c.Key = newKey() })
	for _, n := range []*node{nodes[0], stranger} {
		eventually(t, func() error {
			if s := n.Status(); s.Refused < 4 {
				return fmt.Errorf("%+v", s)
			}
			return nil
		})
		if got := n.warnings.count("cluster's key"); got == 0 || got >= 4 {
			t.Errorf("%s warned %d times", n.name, got)
		}
	}
	settle(t, 2, nodes...)
	settle(t, 1, stranger)

	if _, err := stranger.list.Ping("n1", nodes[1].transport.udp.LocalAddr()); err == nil {
		t.Error("a ping with the wrong key was answered")
	}
	eventually(t, func() error { return warned(nodes[1], "cluster's key") })
}

func TestAClientMustProveTheKey(t *testing.T) {
	t.Parallel()
	nodes := startNodes(t, 2, 2)
	wrong, err := deriveKeys(newKey())
	if err != nil {
		t.Fatal(err)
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
		eventually(t, func() error { // a busy machine may miss the handshake's deadline
			conn, err := tls.Dial("tcp", nodes[0].config.Address, &tls.Config{InsecureSkipVerify: true, Certificates: c.certificates})
			if err != nil {
				return err
			}
			defer func() { _ = conn.Close() }()
			_, _ = conn.Write(hello{0, "n1", "n0"}.encode())
			n, err := conn.Read(make([]byte, 1))
			if n > 0 && !c.admitted {
				t.Fatalf("answered a client with %s", name)
			}
			if c.admitted {
				return err
			}
			return nil
		})
	}
}

func TestNothingIsReadableOnTheWire(t *testing.T) {
	t.Parallel()
	nodes, _, recorded := startRelayed(t, "library-gateway", "physics-gateway")
	small, large := []byte("secret window"), bytes.Repeat([]byte("secret piece"), 1000)
	nodes[0].Link("http").Announce(small)
	nodes[0].Link("rtsp").Announce(large)
	expectWindows(t, nodes[1], "http", nodes[0], small)
	expectWindows(t, nodes[1], "rtsp", nodes[0], large)
	dialled, accepted := connect(t, nodes[0], nodes[1])
	transfer(t, dialled, accepted, large)
	if seen := recorded.count(""); seen < len(large) {
		t.Fatalf("only %d characters passed the relays", seen)
	}
	for _, text := range []string{"secret", "gateway", string(nodes[0].config.Key)} {
		if recorded.count(text) > 0 {
			t.Errorf("%q is on the wire", text)
		}
	}
}

func TestASilentConnectionIsClosed(t *testing.T) {
	t.Parallel()
	n := startNode(t, Config{Key: newKey()})
	conn, err := net.Dial("tcp", n.config.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || n.Status().Refused != 0 {
		t.Errorf("%v, with %d refused", err, n.Status().Refused)
	}
}

func TestOneHostCannotTakeAllHandshakes(t *testing.T) {
	g, host := gate{byHost: map[netip.Addr]int{}}, netip.MustParseAddr("192.0.2.1")
	for entered := 0; entered < maxHandshakes; host = host.Next() {
		for range maxHandshakesPerHost {
			if entered++; !g.enter(host) {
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
	if g.leave(host.Prev()); !g.enter(host) {
		t.Error("a finished handshake made no room")
	}
}
