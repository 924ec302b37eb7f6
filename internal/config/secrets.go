package config

import (
	"net"
	"os"
	"runtime"
	"strings"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/redact"
	"slwcache/internal/urlpath"
)

// Warn logs what is unwise in c but does not stop a start.
func (c Config) Warn(log zerolog.Logger) {
	if _, err := net.InterfaceByName(c.Multicast); err != nil && c.Multicast != "" {
		log.Warn().Str("interface", c.Multicast).Msg("there is no such interface; no multicast group can be joined until there is")
	}
	if readableByAll(c.ClusterKeyFile) {
		log.Warn().Str("file", c.ClusterKeyFile).Msg("other users can read the cluster's key; chmod o-r it")
	}
	if readableByAll(c.AdminTokenFile) {
		log.Warn().Str("file", c.AdminTokenFile).Msg("other users can read the admin token; chmod o-r it")
	}
}

// readableByAll allows the group: the packaged service reads its secrets through it.
func readableByAll(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&0o004 != 0 && runtime.GOOS != "windows" // which has no such bits
}

// Secrets says where the settings put logins and tokens in viewers' paths.
func (c Config) Secrets() (rules redact.Rules) {
	for _, o := range c.Origins {
		rules.Prefixes = append(rules.Prefixes, o.Prefix)
		base, err := o.parseURL()
		if err != nil {
			continue // Validate refuses it
		}
		folder, prefix := strings.TrimSuffix(base.EscapedPath(), "/"), strings.TrimSuffix(o.Prefix, "/")
		for _, text := range o.IgnorePath {
			p, _ := urlpath.Parse(text) // likewise
			for _, reading := range p.Readings(folder, prefix) {
				rules.Patterns = append(rules.Patterns, reading.String())
				if len(o.Edges) > 0 { // on an edge the path is the origin's, behind the element that names the edge
					rules.Patterns = append(rules.Patterns, prefix+"/?"+folder+strings.TrimPrefix(reading.String(), prefix))
				}
			}
		}
	}
	for _, host := range c.Intercepted {
		rules.Patterns = append(rules.Patterns, host.IgnorePath...)
	}
	return rules
}

// ReadToken returns the admin port's token, or "" for none.
func (c Config) ReadToken() (token string, err error) {
	if c.AdminTokenFile == "" {
		return "", nil
	}
	token, err = admin.ReadToken(c.AdminTokenFile)
	if err != nil {
		return "", c.places.blame("admin_token_file", err)
	}
	return token, nil
}

func checkToken(c Config) error {
	_, err := c.ReadToken()
	return err
}
