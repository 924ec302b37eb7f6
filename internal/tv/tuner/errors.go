package tuner

import (
	"errors"
	"net"
	"net/http"
)

// Why a viewer gets nothing. Any other error is the source's.
var (
	ErrLimit   = errors.New("no more channels may be open")
	ErrSilent  = errors.New("the source is silent")
	ErrNotHeld = errors.New("that position is not held")
	ErrClosed  = errors.New("the gateway is stopping")
)

// Status is the code with which HTTP and RTSP answer an error of Watch, Live or Locate. Its text may be shown.
func Status(err error) int {
	network, _ := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, ErrNotHeld):
		return http.StatusNotFound
	case errors.Is(err, ErrLimit), errors.Is(err, ErrClosed):
		return http.StatusServiceUnavailable
	case errors.Is(err, ErrSilent), network != nil && network.Timeout():
		return http.StatusGatewayTimeout
	}
	return http.StatusBadGateway
}
