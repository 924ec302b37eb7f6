package hlssource

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"strings"

	"slwcache/internal/web/manifest"
)

// keyFor returns the key of AES-128 among those in force, or nil if there are none.
func keyFor(keys []manifest.Key) (*manifest.Key, error) {
	for _, k := range keys {
		if k.Method == "AES-128" && k.Format == "" && !strings.HasPrefix(k.URL, "skd:") {
			return &k, nil
		}
	}
	if len(keys) == 0 {
		return nil, nil //nolint:nilnil // it is in the clear
	}
	return nil, fatalError{fmt.Errorf("the channel is protected by DRM or a method other than AES-128: %.20q, in the format %.60q", keys[0].Method, keys[0].Format)}
}

func (f *follower) fetchClear(ctx context.Context, r manifest.Ref, keys []manifest.Key, number uint64, limit int64) ([]byte, error) {
	key, err := keyFor(keys)
	if err == nil && key != nil {
		err = f.loadKey(ctx, key.URL)
	}
	if err != nil {
		return nil, err
	}
	body, err := f.fetch(ctx, r, limit)
	if err != nil || key == nil {
		return body, err
	}
	plain, err := decrypt(body, f.key.data, key.IV, number)
	if err != nil {
		f.release(body)
		f.key.url = "" // it may have changed under its name
	}
	return plain, err
}

func (f *follower) loadKey(ctx context.Context, address string) (err error) {
	const limit = 4 << 10
	if address == f.key.url && address != "" {
		return nil
	}
	var data []byte
	if _, text, ok := strings.Cut(address, ";base64,"); ok && strings.HasPrefix(address, "data:") {
		data, err = base64.StdEncoding.DecodeString(text)
	} else {
		data, err = f.fetch(ctx, manifest.Ref{URL: address}, limit)
		f.release(data)
	}
	switch {
	case err != nil:
		return fmt.Errorf("its key: %w", err)
	case len(data) != aes.BlockSize:
		return fmt.Errorf("its key has %d bytes, not %d", len(data), aes.BlockSize)
	}
	f.key.url, f.key.data = address, data
	return nil
}

// decrypt works in place. With no IV stated, that is the segment's number.
func decrypt(body, key []byte, stated string, number uint64) ([]byte, error) {
	iv := binary.BigEndian.AppendUint64(make([]byte, 8), number)
	if stated != "" {
		n, ok := new(big.Int).SetString(strings.TrimPrefix(strings.ToLower(stated), "0x"), 16)
		if !ok || n.BitLen() > 8*aes.BlockSize {
			return nil, errors.New("its IV is malformed")
		}
		n.FillBytes(iv)
	}
	block, err := aes.NewCipher(key)
	if err != nil || len(body) == 0 || len(body)%aes.BlockSize != 0 {
		return nil, errors.New("it is not encrypted as the playlist says")
	}
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(body, body)
	padding := body[len(body)-1]
	plain, ok := bytes.CutSuffix(body, bytes.Repeat([]byte{padding}, int(padding)))
	if !ok || padding == 0 || padding > aes.BlockSize {
		return nil, errors.New("its key does not decrypt it")
	}
	return plain, nil
}
