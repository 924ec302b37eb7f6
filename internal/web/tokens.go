package web

import (
	"cmp"
	"slices"
	"strings"
)

// Token is a query parameter that made us fetch the same bytes again.
type Token struct {
	Host, Name     string // text from the network
	Repeats, Bytes uint64
}

// tokenFinder compares each segment fetched with the last under the same path.
type tokenFinder struct {
	last   map[string]fetched
	tokens []Token
}

type fetched struct {
	query  string
	length int64
	sum    uint32
}

func (t *tokenFinder) note(key string, r *response) {
	url, rest, _ := strings.Cut(key, "\x00")
	path, query, _ := strings.Cut(url, "?")
	if query == "" {
		return
	}
	if t.last == nil || len(t.last) >= maxTokenPaths {
		t.last = map[string]fetched{}
	}
	before := t.last[path+rest]
	t.last[path+rest] = fetched{query, r.length, r.sum}
	if before.query == "" || before.length != r.length || before.sum != r.sum {
		return
	}
	known := strings.Split(before.query, "&")
	for pair := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(pair, "="); !slices.Contains(known, pair) {
			t.blame(siteName(key), name, r.length)
		}
	}
}

func (t *tokenFinder) blame(host, name string, bytes int64) {
	i := slices.IndexFunc(t.tokens, func(token Token) bool { return token.Host == host && token.Name == name })
	if i < 0 {
		if i = len(t.tokens); i == maxTokens {
			return
		}
		t.tokens = append(t.tokens, Token{Host: host, Name: name})
	}
	t.tokens[i].Repeats++
	t.tokens[i].Bytes += uint64(bytes)
}

func (t *tokenFinder) found() []Token {
	return slices.SortedStableFunc(slices.Values(t.tokens), func(a, b Token) int { return cmp.Compare(b.Bytes, a.Bytes) })
}
