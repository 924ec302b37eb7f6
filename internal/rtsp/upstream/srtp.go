package upstream

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/mikey"
	"github.com/bluenviron/gortsplib/v5/pkg/ntp"
	"github.com/pion/srtp/v3"
)

// Sizes in bytes, for AES_CM_128_HMAC_SHA1_80.
const keySize, saltSize, authKeySize, tagSize, mkiSize = 16, 14, 20, 10, 4

// policy is what MIKEY must not contradict. The sizes of authentication are not in it, as servers mix them up.
var policy = []mikey.PayloadSPPolicyParam{
	{Type: mikey.PayloadSPPolicyParamTypeEncrAlg, Value: []byte{1}}, // AES in counter mode
	{Type: mikey.PayloadSPPolicyParamTypeSessionEncrKeyLen, Value: []byte{keySize}},
	{Type: mikey.PayloadSPPolicyParamTypeAuthAlg, Value: []byte{1}}, // HMAC-SHA-1
	{Type: mikey.PayloadSPPolicyParamTypeSRTPEncrOffOn, Value: []byte{1}},
	{Type: mikey.PayloadSPPolicyParamTypeSRTCPEncrOffOn, Value: []byte{1}},
	{Type: mikey.PayloadSPPolicyParamTypeSRTPAuthOffOn, Value: []byte{1}},
}

// cipher is one direction of a track's SRTP (RFC 3711). A nil one leaves packets as they are.
type cipher struct {
	context   *srtp.Context
	rollovers map[uint32]uint32 // as announced, of the sources that are yet to be heard
}

// newMIKEY makes a key for what we send, as a message (RFC 3830) in base64. It is in the clear, so it needs TLS.
func newMIKEY(ssrc uint32, indexed bool) (string, error) {
	random := func(size int) []byte {
		p := make([]byte, size)
		_, _ = rand.Read(p) // it never fails
		return p
	}
	key := &mikey.SubPayloadKeyData{Type: mikey.SubPayloadKeyDataTypeTEK, KeyData: random(keySize + saltSize)}
	if indexed {
		key.KV, key.SPI = mikey.SubPayloadKeyDataKVSPI, random(mkiSize)
	}
	m := mikey.Message{
		Header: mikey.Header{Version: 1, CSBID: binary.BigEndian.Uint32(random(4)), CSIDMapInfo: []mikey.SRTPIDEntry{{SSRC: ssrc}}},
		Payloads: []mikey.Payload{
			&mikey.PayloadT{TSValue: ntp.Encode(time.Now())},
			&mikey.PayloadRAND{Data: random(keySize)},
			&mikey.PayloadSP{PolicyParams: append([]mikey.PayloadSPPolicyParam{
				{Type: mikey.PayloadSPPolicyParamTypeSessionAuthKeyLen, Value: []byte{authKeySize}},
				{Type: mikey.PayloadSPPolicyParamTypeAuthTagLen, Value: []byte{tagSize}},
			}, policy...)},
			&mikey.PayloadKEMAC{SubPayloads: []*mikey.SubPayloadKeyData{key}},
		},
	}
	raw, err := m.Marshal()
	return base64.StdEncoding.EncodeToString(raw), err
}

// parseMIKEY takes no notice of the message's time: TLS keeps it from being replayed, and cameras' clocks are often wrong.
func parseMIKEY(text string) (*cipher, error) {
	if text == "" {
		return nil, errors.New("it gives no key by MIKEY")
	}
	var m mikey.Message
	raw, err := base64.StdEncoding.DecodeString(text)
	if err == nil {
		err = m.Unmarshal(raw)
	}
	if err != nil {
		return nil, fmt.Errorf("its MIKEY cannot be read: %w", err)
	}
	var keys []*mikey.SubPayloadKeyData
	for _, payload := range m.Payloads {
		switch p := payload.(type) {
		case *mikey.PayloadKEMAC:
			keys = append(keys, p.SubPayloads...)
		case *mikey.PayloadSP:
			if contradicts(p.PolicyParams) {
				return nil, errors.New("its cipher is not AES-128 with HMAC-SHA-1")
			}
		}
	}
	if len(keys) != 1 || len(keys[0].KeyData) != keySize+saltSize {
		return nil, fmt.Errorf("it does not give one key of %d bytes", keySize+saltSize)
	}
	c, key := &cipher{rollovers: map[uint32]uint32{}}, keys[0]
	for _, source := range m.Header.CSIDMapInfo {
		c.rollovers[source.SSRC] = source.ROC
	}
	c.context, err = srtp.CreateContext(key.KeyData[:keySize], key.KeyData[keySize:], srtp.ProtectionProfileAes128CmHmacSha1_80, srtp.MasterKeyIndicator(key.SPI))
	return c, err
}

func contradicts(given []mikey.PayloadSPPolicyParam) bool {
	for _, theirs := range given {
		for _, ours := range policy {
			if theirs.Type == ours.Type && !bytes.Equal(theirs.Value, ours.Value) {
				return true
			}
		}
	}
	return false
}

// seal is for what we send.
func (c *cipher) seal(p []byte) ([]byte, error) {
	switch {
	case c == nil:
		return p, nil
	case isRTCP(p):
		return c.context.EncryptRTCP(nil, p, nil)
	}
	return c.context.EncryptRTP(nil, p, nil)
}

// open fails for a packet that was not made with the key.
func (c *cipher) open(p []byte) (plain []byte, err error) {
	const ssrcAt, headerSize = 8, 12
	switch {
	case c == nil:
		return p, nil
	case len(p) < headerSize:
		return nil, errors.New("the packet is too short")
	case isRTCP(p):
		return c.context.DecryptRTCP(nil, p, nil)
	}
	ssrc := binary.BigEndian.Uint32(p[ssrcAt:])
	announced, first := c.rollovers[ssrc]
	if !first {
		return c.context.DecryptRTP(nil, p, nil)
	}
	// The sequence numbers may have rolled over since the server counted.
	for _, rollovers := range []uint32{announced, announced + 1} {
		c.context.SetROC(ssrc, rollovers)
		if plain, err = c.context.DecryptRTP(nil, p, nil); err == nil {
			delete(c.rollovers, ssrc)
			break
		}
	}
	return plain, err
}
