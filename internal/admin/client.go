package admin

import (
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
	maxStatusBytes = 8 << 20
	fetchTimeout   = 5 * time.Second
)

// Fetch asks the gateway at addr for its status.
func Fetch(ctx context.Context, addr netip.AddrPort) (Status, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	target := url.URL{Scheme: "http", Host: addr.String(), Path: "/status"}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), http.NoBody)
	if err != nil {
		return Status{}, err
	}
	// A bare transport uses no proxy and follows no redirect.
	response, err := (&http.Transport{DisableKeepAlives: true, MaxResponseHeaderBytes: maxHeaderBytes}).RoundTrip(request)
	switch {
	case errors.Is(err, context.Canceled):
		return Status{}, err
	case errors.Is(err, context.DeadlineExceeded):
		return Status{}, fmt.Errorf("%s does not reply in time: the gateway may be frozen; if it stays so, restart it", addr)
	case err != nil:
		return Status{}, fmt.Errorf("no gateway answers at %s: start one with 'slwcache run', or give its address with --admin", addr)
	}
	defer response.Body.Close()

	status, err := readStatus(response)
	if err != nil {
		return Status{}, fmt.Errorf("what answers at %s is no slwcache gateway (%w): check --admin", addr, err)
	}
	return status, nil
}

func readStatus(response *http.Response) (Status, error) {
	if response.StatusCode != http.StatusOK {
		return Status{}, fmt.Errorf("HTTP status %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxStatusBytes+1))
	if err != nil {
		return Status{}, err
	}
	if len(body) > maxStatusBytes {
		return Status{}, fmt.Errorf("its reply is over %d bytes", maxStatusBytes)
	}
	var status Status
	if json.Unmarshal(body, &status) != nil || status.Datapath == "" || status.Channels == nil {
		return Status{}, errors.New("its reply is not a status")
	}
	return status, nil
}
