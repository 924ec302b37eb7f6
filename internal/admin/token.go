package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
)

const (
	minTokenLength = 16
	maxTokenLength = 512
	makeToken      = "make one with 'head -c 24 /dev/urandom | base64'"
)

// ReadToken reads the admin port's token: one line of printable ASCII.
func ReadToken(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the admin token: %w", err)
	}
	defer file.Close()
	token, err := parseToken(file)
	if err != nil {
		return "", fmt.Errorf("the admin token in %s: %w", path, err)
	}
	return token, nil
}

// parseToken never quotes the token: its errors are logged.
func parseToken(r io.Reader) (string, error) {
	text, err := io.ReadAll(io.LimitReader(r, 2*maxTokenLength))
	token := strings.TrimSpace(string(text))
	switch {
	case err != nil:
		return "", err
	case len(token) > maxTokenLength || len(text) == 2*maxTokenLength:
		return "", fmt.Errorf("it is over %d characters: %s", maxTokenLength, makeToken)
	case len(token) < minTokenLength:
		return "", fmt.Errorf("it has %d characters and needs %d or more: %s", len(token), minTokenLength, makeToken)
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("it must be one line of printable ASCII without spaces: %s", makeToken)
	}
	return token, nil
}

// bears compares hashes, so that the time taken tells nothing of the token's length either.
func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}
