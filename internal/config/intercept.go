package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/pelletier/go-toml/v2/unstable"
)

const (
	httpPort        = 80
	maxDialledPorts = 64
)

var errInterceptPorts = errors.New("give true or false, or ports from 1 to 65535, as in --intercept-http=80,8080 or intercept_http = [80, 8080]")

// InterceptedPorts are those whose connections are taken from the LAN, in order.
func (c Config) InterceptedPorts() []uint16 {
	switch {
	case !c.InterceptHTTP:
		return nil
	case len(c.DialledPorts) == 0:
		return []uint16{httpPort}
	}
	return c.DialledPorts
}

// asInterception is a switch for port 80, or a list of ports.
func asInterception(c *Config) value {
	set := func(ports []uint16) error {
		slices.Sort(ports)
		ports = slices.Compact(ports)
		if len(ports) > maxDialledPorts {
			return fmt.Errorf("name at most %d ports", maxDialledPorts)
		}
		c.InterceptHTTP, c.DialledPorts = len(ports) > 0, nil
		if !slices.Equal(ports, []uint16{httpPort}) {
			c.DialledPorts = ports
		}
		return nil
	}
	return value{
		kind: boolKind, field: c,
		take: func(other value) {
			from := other.field.(*Config)
			c.InterceptHTTP, c.DialledPorts = from.InterceptHTTP, from.DialledPorts
		},
		text: func() string {
			if !c.InterceptHTTP {
				return ""
			}
			return fmt.Sprint(c.InterceptedPorts())
		},
		parse: func(uses []string) (err error) {
			var ports []uint16
			for _, use := range uses {
				if ports, err = addPorts(ports, use); err != nil {
					return err
				}
			}
			return set(ports)
		},
		decode: func(node *unstable.Node, _ string) error {
			ports, err := decodePorts(node)
			if err != nil {
				return err
			}
			return set(ports)
		},
	}
}

// addPorts takes one use of the flag. A 1 or a 0 by itself is true or false.
func addPorts(ports []uint16, use string) ([]uint16, error) {
	items, err := splitItems([]string{use})
	if err != nil || len(items) == 0 {
		return nil, errInterceptPorts
	}
	if on, err := strconv.ParseBool(items[0]); err == nil && len(items) == 1 {
		if !on {
			return nil, nil
		}
		return append(ports, httpPort), nil
	}
	for _, item := range items {
		port, err := parsePort(item)
		if err != nil || port == 0 {
			return nil, errInterceptPorts
		}
		ports = append(ports, port)
	}
	return ports, nil
}

func decodePorts(node *unstable.Node) (ports []uint16, err error) {
	switch {
	case node.Kind == unstable.Bool:
		return addPorts(nil, string(node.Data))
	case node.Kind == unstable.String:
		return nil, errors.New("give true or false, without quotes, or a list of ports, such as [80, 8080]")
	case !isListOf(node, unstable.Integer):
		return nil, errInterceptPorts
	}
	for it := node.Children(); it.Next(); {
		port, err := strconv.ParseUint(string(it.Node().Data), 0, 16)
		if err != nil || port == 0 {
			return nil, errInterceptPorts
		}
		ports = append(ports, uint16(port))
	}
	return ports, nil
}
