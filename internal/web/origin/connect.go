package origin

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"strings"
)

// transportTo returns an origin's transport. ConnectTo changes only where the URL's
// own host is dialled: Host, SNI and the certificate's check go by its name.
func (c *Client) transportTo(o Origin) *http.Transport {
	t := c.newTransport(o.Roots)
	if o.ConnectTo == "" {
		return t
	}
	own := net.JoinHostPort(o.URL.Hostname(), cmp.Or(o.URL.Port(), map[string]string{"http": "80", "https": "443"}[o.URL.Scheme]))
	dial := t.DialContext
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		if strings.EqualFold(address, own) {
			address = o.ConnectTo
		}
		return dial(ctx, network, address)
	}
	return t
}
