//go:build !unix

package conns

import "math"

func readDescriptors() descriptors { return descriptors{limit: math.MaxInt32} }

func takeDescriptor() (fd int, release func()) { return 0, nil }
