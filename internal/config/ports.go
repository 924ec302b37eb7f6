package config

import (
	"fmt"
	"net"

	"slwcache/internal/admin"
)

// checkPorts refuses two settings that would listen on one TCP port.
func checkPorts(c Config) error {
	type claim struct {
		key string
		*net.TCPAddr
	}
	var claims []claim
	if addr, err := admin.ParseAddress(c.Admin); err == nil && c.AdminListener == nil {
		claims = append(claims, claim{"admin", net.TCPAddrFromAddrPort(addr)})
	}
	for _, s := range []struct{ key, address string }{
		{"intercept_port", fmt.Sprintf(":%d", c.InterceptPort)}, {"http", c.HTTP}, {"https", c.HTTPS}, {"rtsp", c.RTSP}, {"cluster", c.Cluster},
	} {
		addr, err := net.ResolveTCPAddr("tcp", s.address)
		if err != nil || addr.Port == 0 {
			continue // a bad address is for its front's own check
		}
		for _, other := range claims {
			if other.Port == addr.Port && (isWildcard(addr.IP) || isWildcard(other.IP) || addr.IP.Equal(other.IP) && addr.Zone == other.Zone) {
				return c.places.blamef(s.key, "%s listens on port %d too; give each its own", other.key, addr.Port)
			}
		}
		claims = append(claims, claim{s.key, addr})
	}
	return nil
}

func isWildcard(ip net.IP) bool { return ip == nil || ip.IsUnspecified() }
