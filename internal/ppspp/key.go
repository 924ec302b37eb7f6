package ppspp

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/binary"
	"fmt"
	"math/big"
)

// The live signature algorithms, by their DNSSEC numbers.
const (
	RSASHA1   = 5
	RSASHA256 = 8
	ECDSAP256 = 13
	ECDSAP384 = 14
)

// Bounds on RSA keys. The upper ones bound the cost of checking a signature.
const (
	minRSABits      = 1024
	maxRSABits      = 4096
	maxExponentBits = 31
)

// uncompressedPoint starts a curve point in SEC 1; swarm ids leave it out.
const uncompressedPoint = 4

// signatureHash returns the hash that an algorithm signs, or 0 if it is unknown.
func signatureHash(algorithm uint8) crypto.Hash {
	switch algorithm {
	case RSASHA1:
		return crypto.SHA1
	case RSASHA256, ECDSAP256:
		return crypto.SHA256
	case ECDSAP384:
		return crypto.SHA384
	}
	return 0
}

// curveOf returns nil for an algorithm that is not ECDSA.
func curveOf(algorithm uint8) elliptic.Curve {
	switch algorithm {
	case ECDSAP256:
		return elliptic.P256()
	case ECDSAP384:
		return elliptic.P384()
	}
	return nil
}

// publicKey is the key in a live swarm's id: one of ecdsa and rsa is set.
type publicKey struct {
	hash    crypto.Hash
	sigSize int
	ecdsa   *ecdsa.PublicKey
	rsa     *rsa.PublicKey
}

func parseKey(swarmID []byte) (publicKey, error) {
	if len(swarmID) == 0 {
		return publicKey{}, RefuseSwarmID
	}
	k, encoded := publicKey{hash: signatureHash(swarmID[0])}, swarmID[1:]
	if k.hash == 0 {
		return publicKey{}, RefuseAlgorithm
	}
	var err error
	if curve := curveOf(swarmID[0]); curve != nil {
		k.ecdsa, err = ecdsa.ParseUncompressedPublicKey(curve, append([]byte{uncompressedPoint}, encoded...))
		if err != nil {
			return publicKey{}, RefuseSwarmID
		}
		k.sigSize = len(encoded)
		return k, nil
	}
	k.rsa, err = parseRSAKey(encoded)
	if err != nil {
		return publicKey{}, err
	}
	k.sigSize = k.rsa.Size()
	return k, nil
}

// parseRSAKey reads the layout of RFC 3110, section 2.
func parseRSAKey(b []byte) (*rsa.PublicKey, error) {
	if len(b) < 3 {
		return nil, RefuseSwarmID
	}
	size, rest := int(b[0]), b[1:]
	if size == 0 {
		size, rest = int(binary.BigEndian.Uint16(rest)), rest[2:]
	}
	if size >= len(rest) || rest[0] == 0 || rest[size] == 0 {
		return nil, RefuseSwarmID
	}
	e, n := new(big.Int).SetBytes(rest[:size]), new(big.Int).SetBytes(rest[size:])
	if e.BitLen() < 2 || e.Bit(0) == 0 || n.Bit(0) == 0 {
		return nil, RefuseSwarmID
	}
	if e.BitLen() > maxExponentBits || n.BitLen() < minRSABits || n.BitLen() > maxRSABits {
		return nil, RefuseAlgorithm
	}
	return &rsa.PublicKey{N: n, E: int(e.Int64())}, nil
}

func (k publicKey) verify(signed, signature []byte) bool {
	d := sum(k.hash, signed)
	hashed := d[:k.hash.Size()]
	if k.rsa != nil {
		return rsa.VerifyPKCS1v15(k.rsa, k.hash, hashed, signature) == nil
	}
	half := len(signature) / 2
	return ecdsa.Verify(k.ecdsa, hashed, new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:]))
}

// signedBytes returns what RFC 7574, section 6.1.2.2, has a source sign.
func (f Format) signedBytes(group node, time uint64, root []byte) []byte {
	return append(binary.BigEndian.AppendUint64(f.appendSpec(nil, group.span()), time), root...)
}

// signer is a live source's private key: one of ecdsa and rsa is set.
type signer struct {
	swarmID []byte
	ecdsa   *ecdsa.PrivateKey
	rsa     *rsa.PrivateKey
}

func newSigner(algorithm uint8, rsaBits int) (*signer, error) {
	if signatureHash(algorithm) == 0 {
		return nil, RefuseAlgorithm
	}
	if curve := curveOf(algorithm); curve != nil {
		key, err := ecdsa.GenerateKey(curve, rand.Reader)
		if err != nil {
			return nil, fmt.Errorf("make an ECDSA key: %w", err)
		}
		point, err := key.PublicKey.Bytes()
		if err != nil {
			return nil, fmt.Errorf("encode an ECDSA key: %w", err)
		}
		return &signer{swarmID: append([]byte{algorithm}, point[1:]...), ecdsa: key}, nil
	}
	key, err := rsa.GenerateKey(rand.Reader, rsaBits)
	if err != nil {
		return nil, fmt.Errorf("make an RSA key: %w", err)
	}
	exponent := big.NewInt(int64(key.E)).Bytes()
	id := append([]byte{algorithm, byte(len(exponent))}, exponent...)
	return &signer{swarmID: append(id, key.N.Bytes()...), rsa: key}, nil
}

func (k *signer) sign(signed []byte) ([]byte, error) {
	h := signatureHash(k.swarmID[0])
	d := sum(h, signed)
	if k.rsa != nil {
		return rsa.SignPKCS1v15(nil, k.rsa, h, d[:h.Size()])
	}
	r, s, err := ecdsa.Sign(rand.Reader, k.ecdsa, d[:h.Size()])
	if err != nil {
		return nil, err
	}
	signature := make([]byte, len(k.swarmID)-1)
	r.FillBytes(signature[:len(signature)/2])
	s.FillBytes(signature[len(signature)/2:])
	return signature, nil
}
