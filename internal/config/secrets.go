package config

import (
	"os"
	"runtime"

	"github.com/rs/zerolog"

	"slwcache/internal/admin"
	"slwcache/internal/redact"
)

// Warn logs what is unwise in c but does not stop a start.
func (c Config) Warn(log zerolog.Logger) {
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
