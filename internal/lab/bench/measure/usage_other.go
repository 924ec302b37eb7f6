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

// FamilyTime is not known on this system.
func FamilyTime(int) (time.Duration, error) { return 0, CheckSystem() }

// Gauge reads nothing on this system.
type Gauge struct{}

// NewGauge fails on this system.
func NewGauge(int) (*Gauge, error) { return nil, CheckSystem() }

// Read fails on this system.
func (*Gauge) Read() (total, files int64, err error) { return 0, 0, CheckSystem() }

func peakMemory(*os.ProcessState) int64 { return 0 }
