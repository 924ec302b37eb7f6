//go:build !linux

package compat

import (
	"testing"

	"slwcache/internal/testenv"
)

func testLAN(t *testing.T, _ program) { testenv.Root(t) }
