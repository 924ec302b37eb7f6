package gateway

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"slwcache/internal/admin"
	"slwcache/internal/units"
	"slwcache/slw"
)

// What a gateway uses unless told otherwise.
const (
	DefaultDatapath = "auto"
	DefaultPolicy   = "slw"
	DefaultMemory   = 256 * units.MiB
)

// minMemory catches a forgotten unit, as in "--memory 512".
const minMemory = 64 * units.KiB

// Config is all that an operator chooses. Its errors name a field by its flag.
type Config struct {
	LAN      string // the interface that faces the viewers
	Datapath string // one of Datapaths; "": DefaultDatapath
	Policy   string // one of Policies; "": DefaultPolicy
	Memory   int64  // bytes for pieces; 0: DefaultMemory
	Admin    string // loopback address of the admin port; "": none

	// AdminListener, if set, is used in place of Admin, and closed with the
	// gateway or when Start fails. It may belong to another network namespace.
	AdminListener net.Listener
}

// Datapaths lists the values of Config.Datapath.
func Datapaths() []string { return []string{"auto", "kernel", "user"} }

// Policies lists the values of Config.Policy.
func Policies() []string { return slw.Names() }

// Validate reports the first setting that no machine could run with. Unlike
// Start, it fills in no defaults.
func (c Config) Validate() error {
	switch {
	case c.LAN == "":
		return errors.New("nothing to serve: name the interface that faces the viewers with --lan")
	case !slices.Contains(Datapaths(), c.Datapath):
		return fmt.Errorf("--datapath: %q is not one of %s", c.Datapath, strings.Join(Datapaths(), ", "))
	case !slices.Contains(Policies(), c.Policy):
		return fmt.Errorf("--policy: %q is not one of %s", c.Policy, strings.Join(Policies(), ", "))
	case c.Memory < minMemory:
		return fmt.Errorf("--memory: %s is too little; give at least %s", units.Bytes(c.Memory), units.ExactSize(minMemory))
	case c.Memory > maxLANMemory:
		return fmt.Errorf("--memory: %s is more than the kernel can hold; give at most %s", units.Bytes(c.Memory), units.ExactSize(maxLANMemory))
	}
	if c.Admin != "" && c.AdminListener == nil {
		if _, err := admin.ParseAddress(c.Admin); err != nil {
			return fmt.Errorf("--admin: %w", err)
		}
	}
	return nil
}
