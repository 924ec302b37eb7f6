package cluster

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"net"
	"testing"
)

// The first byte of a packet is outside its seal, so it can change on the way.
func TestAPacketWithAnotherCipherVersionIsRefused(t *testing.T) {
	t.Parallel()
	n := startNode(t, Config{Key: newKey()})
	block, err := aes.NewCipher(n.keys.gossip)
	if err != nil {
		t.Fatal(err)
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("udp", n.config.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Write(gcm.Seal([]byte{0}, nil, bytes.Repeat([]byte{0xff}, 64), nil)); err != nil {
		t.Fatal(err)
	}
	eventually(t, func() error {
		if refused := n.Status().Refused; refused != 1 {
			return fmt.Errorf("%d packets were refused", refused)
		}
		return nil
	})
}
