package evaluate

import (
	"testing"

	"slwcache/internal/cli/clitest"
)

var (
	program  = clitest.Program{Commands}
	slwcache = program.Run
)

func TestMain(m *testing.M) { clitest.Main(m) }
