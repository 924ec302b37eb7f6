package cluster

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/big"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	keySize    = 32
	maxKeyFile = 1024
)

var errWrongKey = errors.New("the other end has a different cluster key")

// ReadKey reads a file that holds 32 bytes in base64.
func ReadKey(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cluster key: %w", err)
	}
	defer func() { _ = f.Close() }()
	text, err := io.ReadAll(io.LimitReader(f, maxKeyFile+1))
	if err != nil {
		return nil, fmt.Errorf("cluster key: %w", err)
	}
	// Windows PowerShell writes UTF-16.
	decoded, _, _ := transform.String(unicode.BOMOverride(transform.Nop), string(text))
	decoded = strings.TrimSpace(decoded)
	key, err := base64.StdEncoding.DecodeString(decoded)
	var found string
	switch {
	case len(text) > maxKeyFile:
		found = fmt.Sprintf("is over %d bytes", maxKeyFile)
	case decoded == "":
		found = "is empty"
	case err != nil:
		found = "holds something other than base64"
	case len(key) != keySize:
		found = fmt.Sprintf("holds %d bytes in base64", len(key))
	default:
		return key, nil
	}
	return nil, fmt.Errorf("cluster key %s %s: want %d bytes in base64, as `openssl rand -base64 %[3]d` writes", path, found, keySize)
}

// keys are derived from the cluster key, one for each use.
type keys struct {
	gossip         []byte
	client, server *tls.Config
}

func deriveKeys(key []byte) (k keys, err error) {
	var derived [3][]byte
	for i, use := range []string{"gossip", "tls client", "tls server"} {
		if derived[i], err = hkdf.Key(sha256.New, key, nil, "slwcache cluster 1 "+use, keySize); err != nil {
			return k, err
		}
	}
	k.gossip = derived[0]
	client, server := ed25519.NewKeyFromSeed(derived[1]), ed25519.NewKeyFromSeed(derived[2])
	if k.client, err = pinned(client, server); err != nil {
		return k, err
	}
	k.server, err = pinned(server, client)
	return k, err
}

// pinned accepts only the other end's public key, of which the handshake proves
// possession. No chain, name or date is looked at, so clocks need not agree.
func pinned(own, other ed25519.PrivateKey) (*tls.Config, error) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, own.Public(), own)
	if err != nil {
		return nil, err
	}
	want := other.Public().(ed25519.PublicKey)
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: own}},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // VerifyConnection stands in
		SessionTicketsDisabled: true,
		VerifyConnection: func(s tls.ConnectionState) error {
			if len(s.PeerCertificates) != 1 || !want.Equal(s.PeerCertificates[0].PublicKey) {
				return errWrongKey
			}
			return nil
		},
	}, nil
}
