package bpf

import (
	"errors"

	"github.com/cilium/ebpf"
)

// Specs reads this package's programs, with their maps not yet sized, for a trial load.
func Specs() ([]*ebpf.CollectionSpec, error) {
	path, pathErr := loadKernel()
	steering, steeringErr := loadSteer()
	return []*ebpf.CollectionSpec{path, steering}, errors.Join(pathErr, steeringErr)
}
