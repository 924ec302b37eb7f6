package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"time"
)

const (
	maxStatusBytes = 32 << 20 // some thousand channels, with their lags
	maxReasonBytes = 200
	callTimeout    = stuckAfter + 2*time.Second
)

// ErrNoChannel is Purge's error for a channel that the gateway does not have.
var ErrNoChannel = errors.New("no channel has that id or name")

// Client talks to a gateway's admin port.
type Client struct {
	Address netip.AddrPort
	Token   string
}

// Status asks the gateway for its status.
func (c Client) Status(ctx context.Context) (Status, error) {
	body, err := c.call(ctx, http.MethodGet, "/status", nil)
	if err != nil {
		return Status{}, err
	}
	var status Status
	if json.Unmarshal(body, &status) != nil || status.Datapath == "" || status.Channels == nil {
		return Status{}, c.stranger(errors.New("its reply is not a status"))
	}
	return status, nil
}

// Purge empties a channel, given by id or name, or all for "".
func (c Client) Purge(ctx context.Context, channel string) error {
	return post(ctx, c, "/purge", purgeOrder{&channel})
}

// PassThrough switches caching off, or on again.
func (c Client) PassThrough(ctx context.Context, on bool) error {
	return post(ctx, c, "/pass-through", passThroughOrder{&on})
}

// post expects the order back, which tells a gateway from a server that agrees to anything.
func post[T purgeOrder | passThroughOrder](ctx context.Context, c Client, path string, order T) error {
	sent, err := json.Marshal(order)
	if err != nil {
		return err
	}
	body, err := c.call(ctx, http.MethodPost, path, sent)
	if err == nil && !bytes.Equal(bytes.TrimSpace(body), sent) {
		return c.stranger(errors.New("it does not confirm the order"))
	}
	return err
}

func (c Client) call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	target := url.URL{Scheme: "http", Host: c.Address.String(), Path: path}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", jsonType)
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	// A bare transport uses no proxy and follows no redirect.
	response, err := (&http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: maxHeaderBytes}).RoundTrip(request)
	switch {
	case errors.Is(err, context.Canceled):
		return nil, err
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("%s does not reply in time: the gateway may be frozen; if it stays so, restart it", c.Address)
	case err != nil:
		return nil, fmt.Errorf("no gateway answers at %s: start one with 'slwcache run', or give its address with --admin", c.Address)
	}
	defer response.Body.Close()
	return c.read(response)
}

func (c Client) read(response *http.Response) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxStatusBytes+1))
	code, reason := response.StatusCode, string(bytes.TrimSpace(body[:min(len(body), maxReasonBytes)]))
	switch {
	case err != nil:
		return nil, fmt.Errorf("the reply from %s broke off: %w", c.Address, err)
	case len(body) > maxStatusBytes:
		return nil, c.stranger(fmt.Errorf("its reply is over %d bytes", maxStatusBytes))
	case code == http.StatusOK:
		return body, nil
	case code == http.StatusUnauthorized && c.Token == "":
		return nil, fmt.Errorf("the gateway at %s needs its token: give --admin-token-file", c.Address)
	case code == http.StatusUnauthorized:
		return nil, fmt.Errorf("the gateway at %s refuses this token: check --admin-token-file", c.Address)
	case code == http.StatusNotFound && reason == ErrNoChannel.Error():
		return nil, ErrNoChannel
	case code == http.StatusServiceUnavailable, code == http.StatusForbidden, code == http.StatusRequestEntityTooLarge:
		return nil, fmt.Errorf("%s answers with HTTP status %d: %s", c.Address, code, reason)
	}
	return nil, c.stranger(fmt.Errorf("HTTP status %d", code))
}

func (c Client) stranger(why error) error {
	return fmt.Errorf("what answers at %s is no slwcache gateway (%w): check --admin", c.Address, why)
}
