package timeshift

import (
	"fmt"
	"slices"
	"strings"
)

// Mode is how a cache shares the work with its neighbours.
type Mode int

// The modes of Wauters et al.
const (
	CfE Mode = iota // from elected sources: what no neighbour has in part L1, popular copies in part L2
	CfS             // from the server only: never what a neighbour has
	CfA             // from all sources: whatever is popular here
)

// Modes lists the modes' names, the default first.
func Modes() []string { return []string{CfE: "cfe", CfS: "cfs", CfA: "cfa"} }

func (m Mode) String() string {
	if names := Modes(); m >= 0 && int(m) < len(names) {
		return names[m]
	}
	return fmt.Sprintf("mode %d", int(m))
}

// ParseMode reads a mode's name, in either case.
func ParseMode(name string) (Mode, error) {
	i := slices.Index(Modes(), strings.ToLower(name))
	if i < 0 {
		return CfE, fmt.Errorf("unknown mode %.40q: choose one of %s", name, strings.Join(Modes(), ", "))
	}
	return Mode(i), nil
}

// Replicas is the part of a node's memory that what its peers own may keep when
// memory is short, given that part for CfE.
func (m Mode) Replicas(hybrid float64) float64 {
	return [...]float64{CfE: hybrid, CfS: 0, CfA: 1}[m]
}
