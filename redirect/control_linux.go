package redirect

import (
	"errors"
	"net/netip"
)

func (d *driver) setInterfaces([]string) error { return errors.ErrUnsupported }
func (d *driver) leaveAlone([]netip.Prefix)    {}
func (d *driver) passThrough(bool)             {}
func (d *driver) purge(string) bool            { return false }
