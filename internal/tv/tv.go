// Package tv has the words that IPTV's parts share. A list names channels, a source brings one
// from its address, the tuner keeps that on a tape, and outputs read the tape.
package tv

import (
	"context"
	"io"
	"net/http"
	"net/url"
)

// Address is where a channel comes from. It may hold a provider's login, so it is never shown as it is.
type Address struct {
	URL    *url.URL
	Header http.Header // for requests to it
}

// Multicast reports whether the address is a group's.
func (a Address) Multicast() bool { return a.URL.Scheme == "udp" || a.URL.Scheme == "rtp" }

// Listing is a channel as a list describes it. All of its text is the provider's.
type Listing struct {
	Address
	ID      string // in our URLs: unique in its list, and the same at every start
	GuideID string // in the guide; several may share one
	Name    string
	Logo    string
	Group   string
	Number  string
	Radio   bool
}

// Source makes one connection to an address, and writes MPEG-TS or audio to a sink until that
// fails or ctx ends. It returns why, in words that hold no login.
type Source func(ctx context.Context, from Address, to Sink) error

// Sink takes what a source brings. Its methods never wait for a viewer, and keep no slice.
type Sink interface {
	// Write takes any number of bytes.
	io.Writer
	// Break says that what comes next does not follow on.
	Break()
	// Lost counts datagrams or segments that never came.
	Lost(n int)
	// Title says what a radio station is playing.
	Title(text string)
}
