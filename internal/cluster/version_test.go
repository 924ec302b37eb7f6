package cluster

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/tls"
	"io"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
)

// What a node of the first release, named "old", sends. Package e2e runs the program itself.
const (
	firstMeta        = "\x01\x06\x07bootboot"
	firstGossipHello = "\x01\xff\x03old\x02n0"
	firstHTTPHello   = "\x01\x00\x03old\x02n0"
)

const otherVersion = "another version of slwcache, so nothing is shared with them: "

func TestANodeOfAnotherVersionIsDeclinedAndNamed(t *testing.T) {
	for _, hello := range []string{firstGossipHello, firstHTTPHello, "\x03\x09\x03old\x02n0"} {
		simulate(t, func(r rig) {
			n := r.startNodes(1, 1)[0]
			for range 2 {
				raw, _ := n.callFromOutside()
				conn := tls.Client(raw, n.keys.client)
				_, _ = io.WriteString(conn, hello)
				if answer, _ := io.ReadAll(conn); string(answer) != "\x00" {
					r.Errorf("%q was answered with %q", hello, answer)
				}
			}
			if got, warnings := n.problem(otherVersion), n.warnings.count(`"member":"old"`); got != "old" || warnings != 1 {
				r.Errorf("the problem names %q, after %d warnings", got, warnings)
			}
			r.settle(1, n)
			time.Sleep(problemLife + time.Second)
			if got := n.Status().Problems; len(got) > 0 {
				r.Errorf("a node that has gone is still a problem: %q", got)
			}
		})
	}
}

func TestMembersOfAnotherVersionAreNamedUntilTheyAreUpgraded(t *testing.T) {
	simulate(t, func(r rig) {
		nodes := r.startNodes(2, DefaultLabels)
		var list []*memberlist.Node
		for _, name := range []string{"n0", "n1", "old", "older"} {
			list = append(list, &memberlist.Node{Name: name, Meta: []byte(firstMeta)})
		}
		if d := (delegate{nodes[0].Cluster}); d.NotifyMerge(list) == nil || d.NotifyAlive(list[2]) == nil {
			r.Error("they were let in")
		}
		if got := nodes[0].problem(otherVersion); got != "old, older" {
			r.Errorf("the problem names %q", got)
		}
		r.settle(3, append(nodes, nodes[0].another("old", nil))...)
		if got := nodes[0].problem(otherVersion); got != "older" {
			r.Errorf("after an upgrade the problem names %q", got)
		}
	})
}

// The first byte of a packet is outside its seal, so it can change on the way.
func TestOnlyPacketsOfThisVersionAreRead(t *testing.T) {
	const ping = "\x00\x81\xa5SeqNo\x01"
	for _, c := range []struct {
		version  byte
		body     []byte
		answered bool
		refused  uint64
	}{
		{wireVersion, []byte(ping), true, 0},
		{1, []byte(ping), false, 0},
		{0, bytes.Repeat([]byte{0xff}, 64), false, 1},
	} {
		simulate(t, func(r rig) {
			n := r.startNodes(1, 1)[0]
			block, _ := aes.NewCipher(n.keys.gossip)
			gcm, _ := cipher.NewGCMWithRandomNonce(block)
			_, udp := n.callFromOutside()
			_, _ = udp.WriteTo(gcm.Seal([]byte{c.version}, nil, c.body, nil), n.Addr())
			time.AfterFunc(time.Second, func() { _ = udp.Close() })
			_, _, err := udp.ReadFrom(make([]byte, PacketSize))
			if refused := n.Status().Refused; (err == nil) != c.answered || refused != c.refused {
				r.Errorf("version %d: the answer is %v, with %d refused", c.version, err, refused)
			}
		})
	}
}
