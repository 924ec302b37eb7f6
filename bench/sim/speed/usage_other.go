//go:build !linux

package speed

import (
	"errors"
	"os"
	"time"
)

func checkSystem() error { return errors.New("this benchmark needs Linux") }

func threadTime() time.Duration { return 0 }

func peakMemory(*os.ProcessState) int64 { return 0 }
