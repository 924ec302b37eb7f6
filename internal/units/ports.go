package units

import (
	"fmt"
	"strings"
)

// Ports is "port 80", or "ports 80, 8080".
func Ports(ports []uint16) string {
	list := strings.ReplaceAll(strings.Trim(fmt.Sprint(ports), "[]"), " ", ", ")
	if len(ports) == 1 {
		return "port " + list
	}
	return "ports " + list
}
