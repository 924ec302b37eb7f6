package ppspp

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"math/big"
)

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
