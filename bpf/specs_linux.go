package bpf

import "github.com/cilium/ebpf"

// Specs read this package's programs, with their maps not yet sized, for a trial load.
var Specs = [...]func() (*ebpf.CollectionSpec, error){loadKernel, loadSteer}
