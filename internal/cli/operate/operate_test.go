package operate

import "slwcache/internal/cli/clitest"

var (
	program  = clitest.Program{Commands}
	slwcache = program.Run
)
