package iptv

import (
	_ "embed"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"slwcache/internal/lab"
	"slwcache/internal/units"
)

const (
	own       = "slwcache"
	relayPort = 4022
)

//go:embed msd_lite.xml
var msdLiteConfig string

func relayAddr() string { return lab.GatewayAt(relayPort) }

// relay is a program that serves /udp/ as udpxy does.
type relay struct {
	name    string
	command []string
}

// relays lists slwcache and the peers that are given. It keeps their settings in a folder.
func (c Config) relays(folder string) ([]relay, error) {
	file, clients := filepath.Join(folder, "msd_lite.xml"), strconv.Itoa(2*maxStreams)
	all := slices.DeleteFunc([]relay{
		{own, []string{c.Program, "run", "--http", relayAddr(), "--multicast", lab.WANInterface, "--memory", units.ExactSize(c.Memory), "--admin", ""}},
		{"msd_lite", []string{c.MSDLite, "-c", file}},
		{"rtp2httpd", []string{c.RTP2HTTPD, "--noconfig", "--quiet", "--listen", relayAddr(), "--upstream-interface", lab.WANInterface, "--maxclients", "256"}}, // its most
		{"udpxy", []string{c.Udpxy, "-T", "-a", lab.GatewayAddr().String(), "-p", strconv.Itoa(relayPort), "-m", lab.WANInterface, "-c", clients}},
	}, func(r relay) bool { return r.command[0] == "" })
	config := strings.NewReplacer("LISTEN", relayAddr(), "INTERFACE", lab.WANInterface).Replace(msdLiteConfig)
	return all, os.WriteFile(file, []byte(config), 0o600)
}
