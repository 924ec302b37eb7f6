package main

import (
	"testing"

	"slwcache/internal/cli"
)

func TestMistypedNumbersAreExplained(t *testing.T) {
	slwcache(t, "plan", "--rate", "44", "--viewers", "2,500").WantError(t, cli.ExitUsage, "--viewers", "commas separate a list")
	slwcache(t, "sim", "--generate", "--size", "500,1,000").WantError(t, cli.ExitUsage, "--size", "commas separate a list")
	slwcache(t, "plan", "--rate", "400kbps").WantError(t, cli.ExitUsage, "--rate", "give a number")
	slwcache(t, "demo", "--viewers", "x").WantError(t, cli.ExitUsage, "--viewers", "give a whole number")
	slwcache(t, "demo", "--duration", "4").WantError(t, cli.ExitUsage, "--duration", "such as 40s")
}
