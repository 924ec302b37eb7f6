//go:build !linux

package measure

import (
	"errors"
	"os"
	"time"
)

// CheckSystem says why this system cannot be measured, if it cannot.
func CheckSystem() error { return errors.New("this benchmark needs Linux") }

// ThreadTime is not known on this system.
func ThreadTime() time.Duration { return 0 }

// TimeOf is not known on this system.
func TimeOf(int) (time.Duration, error) { return 0, CheckSystem() }

// Cores is not known on this system.
func Cores() ([]int, error) { return nil, CheckSystem() }

func peakMemory(*os.ProcessState) int64 { return 0 }
